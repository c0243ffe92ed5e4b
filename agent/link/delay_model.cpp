// SPDX-License-Identifier: MIT OR GPL-2.0
#include "link/delay_model.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "link/normal.hpp"

namespace meshclock::adaptive {
namespace {

// Stamps are whole nanoseconds.
constexpr double kLeastScale = 0.5e-9;
// One update may not shrink a variance by more than a double can carry.
constexpr double kLeastBlurShare = 1e-10;

// The share of stamps that are simply wrong. Without it, one would move the clock.
constexpr double kOutlierShare = 1e-5;

// The model rests on about this many recent delays.
constexpr double kMemory = 1000;
// Each part is at least this much longer than the one before, or they would duplicate each other.
constexpr double kPartSpacing = 3;
// Imagined counts of which part follows which: tails are rare, but last once they begin.
constexpr std::array<std::array<double, 3>, 3> kPriorFollowers{
    {{8, 0.3, 0.15}, {0.2, 0.5, 0.3}, {0.1, 0.3, 0.6}}};

// A sharp upper edge tells this much more about the scale than a tail does, for each unit of
// length.
constexpr double kSlotInformation = 2;

/// A point on a Gaussian, which all the parts share.
struct Gaussian {
    double z = 0;
    double s = 0;  ///< The deviation.
    double per_s = 0;
    double x = 0;        ///< The point, in deviations.
    double density = 0;  ///< Of `x`.
};

Term blur_alone(const Gaussian& g) {
    return {g.density * g.per_s, -g.x * g.per_s, -g.per_s * g.per_s, 0};
}

/// The Gaussian plus an exponential whose mean is one over `rate`. As a call, it would keep the
/// levels' divisions from overlapping.
[[gnu::always_inline]] inline Term blurred_exponential(const Gaussian& g, double rate) {
    const double ratio = g.s * rate;
    const double t = g.x - ratio;
    if (t > 5) {
        const double exponent = ratio * ratio / 2 - g.z * rate;
        return {exponent < -400 ? 0 : std::exp(exponent) * rate, -rate, 0, ratio * t - 1};
    }
    // The inverse Mills ratio at -t, and the same less its leading term.
    double rest = mean_excess(std::abs(t));
    double mills = rest + std::abs(t);
    if (t > 0) {
        mills /= kSqrt2Pi * std::exp(t * t / 2) * mills - 1;
        rest = t + mills;
    }
    return {g.density * rate / mills, (rest - g.x) * g.per_s, -mills * rest * g.per_s * g.per_s,
            ratio * rest - 1};
}

/// The Gaussian plus a uniform wait of up to `length`.
Term blurred_slot(const Gaussian& g, double length) {
    const double low = g.x;
    const double high = (g.z - length) * g.per_s;
    // Taken from the nearer edge, the difference does not cancel. A short slot needs every digit of
    // it, which a fit would not give.
    const double near = std::max(-low, high);
    const double far = near + length * g.per_s;
    if (near > 20) {
        return {};
    }
    const double mass =
        (std::erfc(near / std::numbers::sqrt2) - std::erfc(far / std::numbers::sqrt2)) / 2;
    const double high_density = normal_density(high);
    if (mass < 1e-6 * std::max(g.density, high_density)) {
        const double x = (low + high) / 2;
        return blur_alone({x * g.s, g.s, g.per_s, x, normal_density(x)});
    }
    const double at_low = g.density / mass;
    const double at_high = high_density / mass;
    const double slope = (at_low - at_high) * g.per_s;
    return {mass / length, slope,
            (high * at_high - low * at_low) * g.per_s * g.per_s - slope * slope,
            at_high * length * g.per_s - 1};
}

/// Fills in the rest from the parts. An outlier has a Cauchy distribution of this width.
[[gnu::always_inline]] inline void sum_up(Evidence& evidence, double excess, double width) {
    const double outlier =
        kOutlierShare * std::numbers::inv_pi * width / (width * width + excess * excess);
    double density = outlier;
    double slope = 0;
    double second = 0;
    for (const Term& term : evidence.parts) {
        density += term.density;
        slope += term.density * term.slope;
        second += term.density * (term.curvature + term.slope * term.slope);
    }
    const double per_density = 1 / density;
    evidence.density = density;
    evidence.slope = slope * per_density;
    evidence.curvature = second * per_density - evidence.slope * evidence.slope;
    evidence.impossible = excess < 0 && 2 * outlier > density;
    evidence.beyond = excess > 0 ? outlier * per_density : 0;
}

}  // namespace

DelayModel::DelayModel(Shape shape, double scale)
    : shape_(shape), parts_{{{scale, 8, {}}, {4 * scale, 0, {}}, {32 * scale, 0, {}}}} {
    predict();
}

template <std::size_t N>
std::array<Evidence, N> DelayModel::weigh(const std::array<Excess, N>& excesses) const {
    const double least_variance = blur() * blur() + kLeastScale * kLeastScale;
    std::array<Gaussian, N> gaussians;
    for (std::size_t level = 0; level < N; ++level) {
        const auto [z, variance] = excesses[level];
        const double s = std::sqrt(variance * (1 + kLeastBlurShare) + least_variance);
        gaussians[level] = {z, s, 1 / s, z * (1 / s)};
    }
    for (Gaussian& gaussian : gaussians) {
        gaussian.density = normal_density(gaussian.x);
    }
    std::array<Evidence, N> all;
    for (std::size_t i = 0; i < kParts; ++i) {
        const double mean = parts_[i].scale * (i == 0 ? shape_.queue : 1);
        const double slot = i == 0 ? shape_.slot * scale() : 0;
        const double rate = mean > 0 ? 1 / mean : 0;
        for (std::size_t level = 0; level < N; ++level) {
            const Gaussian& gaussian = gaussians[level];
            Term& term = all[level].parts[i];
            term = slot > 0   ? blurred_slot(gaussian, slot)
                   : rate > 0 ? blurred_exponential(gaussian, rate)
                              : blur_alone(gaussian);
            term.density *= next_[i];
        }
    }
    for (std::size_t level = 0; level < N; ++level) {
        sum_up(all[level], gaussians[level].z, gaussians[level].s + scale());
    }
    return all;
}

template PerLevel<Evidence> DelayModel::weigh(const PerLevel<Excess>&) const;
template std::array<Evidence, 1> DelayModel::weigh(const std::array<Excess, 1>&) const;

// Each scale takes a step up the gradient of the likelihood, sized so that it acts as a running
// mean.
void DelayModel::learn(const Evidence& evidence) {
    Shares shares{};
    for (std::size_t i = 0; i < kParts; ++i) {
        shares[i] = evidence.parts[i].density / evidence.density;
    }
    // A delay too long for any part belongs to the longest, which then grows.
    shares.back() += evidence.beyond;
    learn_order(shares);

    const double blur_variance = blur() * blur();
    for (std::size_t i = 0; i < kParts; ++i) {
        const Term& term = evidence.parts[i];
        double score = term.stretch;
        if (i == 0) {
            score += blur_variance * (term.slope * term.slope + term.curvature);
            score /= 1 + shape_.blur + kSlotInformation * shape_.slot;
        }
        Part& part = parts_[i];
        part.count = part.count * (1 - 1 / kMemory) + shares[i];
        part.scale *= 1 + std::clamp(2 * shares[i] * score / (part.count + 2), -0.5, 1.0);
    }
    predict();
}

void DelayModel::learn_order(const Shares& shares) {
    Shares surprises{};
    for (std::size_t to = 0; to < kParts; ++to) {
        surprises[to] = shares[to] / next_[to];
    }
    for (std::size_t from = 0; from < kParts; ++from) {
        const Shares chances = chances_after(from);
        for (std::size_t to = 0; to < kParts; ++to) {
            double& count = parts_[from].followers[to];
            count = count * (1 - last_[from] * (1 / kMemory)) +
                    last_[from] * chances[to] * surprises[to];
        }
    }
    const double total = shares[0] + shares[1] + shares[2];
    for (std::size_t i = 0; i < kParts; ++i) {
        last_[i] = shares[i] + (1 - total) * next_[i];
    }
}

DelayModel::Shares DelayModel::chances_after(std::size_t from) const {
    Shares chances{};
    double total = 0;
    for (std::size_t to = 0; to < kParts; ++to) {
        chances[to] = parts_[from].followers[to] + kPriorFollowers[from][to];
        total += chances[to];
    }
    const double per_total = 1 / total;
    for (double& chance : chances) {
        chance *= per_total;
    }
    return chances;
}

void DelayModel::pool(DelayModel& a, DelayModel& b) {
    const auto average = [](double& x, double& y) { x = y = (x + y) / 2; };
    for (std::size_t i = 0; i < kParts; ++i) {
        average(a.parts_[i].scale, b.parts_[i].scale);
        average(a.parts_[i].count, b.parts_[i].count);
        for (std::size_t to = 0; to < kParts; ++to) {
            average(a.parts_[i].followers[to], b.parts_[i].followers[to]);
        }
    }
    a.predict();
    b.predict();
}

void DelayModel::predict() {
    double least = kLeastScale;
    next_ = {};
    for (std::size_t from = 0; from < kParts; ++from) {
        parts_[from].scale = std::max(parts_[from].scale, least);
        least = kPartSpacing * parts_[from].scale;
        const Shares chances = chances_after(from);
        for (std::size_t to = 0; to < kParts; ++to) {
            next_[to] += last_[from] * chances[to];
        }
    }
}

}  // namespace meshclock::adaptive
