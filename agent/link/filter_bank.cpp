// SPDX-License-Identifier: MIT OR GPL-2.0
#include "link/filter_bank.hpp"

#include <algorithm>
#include <cmath>

namespace meshclock::adaptive {
namespace {

// One shape is for a path whose length keeps changing, as a satellite's does.
constexpr double kRestlessCreep = 0.4;

constexpr std::array<Shape, 7> kShapes{{{.queue = 1},
                                        {.queue = 1, .blur = 0.06},
                                        {.queue = 1, .blur = 0.2},
                                        {.queue = 1, .blur = 0.6},
                                        {.blur = 1},
                                        {.slot = 2.5, .blur = 0.1},
                                        {.queue = 1, .blur = 0.5, .creep = kRestlessCreep}}};

// In units of the round trip's noise.
constexpr double kSmallChange = 2;

constexpr double kScoreMemory = 1000;
// A shape that has lost can come back, but not on one spell of congestion.
constexpr double kWorstScore = -170;
constexpr double kNegligibleScore = -15;

// A shape that loses this much at each exchange is guided. One that loses less may soon be the
// best, and must then have its own knowledge of the wander.
constexpr double kClearLoss = 0.15;
static_assert(kWorstScore < -kClearLoss * kScoreMemory);
// So must one that gains. A shape that is wrong gets this far up about once in 50 exchanges.
constexpr double kRallyOfHope = 4;
constexpr double kLongestRally = 16;

// Most crystals are within this of their nominal rate.
constexpr double kUsualRateError = 100e-6;

constexpr double square(double x) {
    return x * x;
}

/// The prior on the rate gives way to a drift that no delay in the steps can explain.
double rate_error_of(std::span<const Step> steps) {
    double elapsed = 0;
    double drift = 0;
    for (const Step& step : steps.subspan(1)) {
        elapsed += step.elapsed;
        drift += step.drift;
    }
    const double unexplained =
        std::abs(drift) - (steps.front().round_trip + steps.back().round_trip) / 2;
    return elapsed > 0 ? std::clamp(unexplained / elapsed, kUsualRateError, 0.1) : kUsualRateError;
}

/// A far side with coarse stamps shows its noise only in the offset, not in the round trip. So
/// a bend of the offset counts only as far as no round trip beyond `usual` can explain it.
double offset_noise_of(std::span<const Step> steps, double usual) {
    const auto slack = [&](std::size_t i) {
        return std::max(steps[i].round_trip - usual, 0.0) / 2;
    };
    std::vector<double> bends;
    for (std::size_t i = 2; i < steps.size(); ++i) {
        const double ratio = steps[i].elapsed / steps[i - 1].elapsed;
        if (ratio > 0.5 && ratio < 2) {
            bends.push_back(std::abs(steps[i].drift - ratio * steps[i - 1].drift) - slack(i) -
                            (1 + ratio) * slack(i - 1) - ratio * slack(i - 2));
        }
    }
    std::sort(bends.begin(), bends.end());
    return bends.empty() ? 0 : bends[bends.size() / 3] / 2;
}

}  // namespace

FilterBank::FilterBank(std::span<const Step> steps) {
    std::vector<double> trips;
    for (const Step& step : steps) {
        trips.push_back(step.round_trip);
    }
    std::sort(trips.begin(), trips.end());
    // A few exchanges may be close by chance, so their scale is not believed to be very small.
    const auto count = static_cast<double>(trips.size());
    // The slowest never sets it, or that one would be believed.
    const double spread = trips.size() < 3 ? 0 : trips[(trips.size() + 1) / 3] - trips.front();
    const double usual = (1 + 1.0 / 8) * trips.front() + 4 * spread;
    const double scale = std::max(
        {spread, trips.front() / (8 * count * count * count), offset_noise_of(steps, usual), 1e-9});

    Belief prior;
    prior.adjust({1, 0, 0, 0}, 0, square(steps.front().round_trip - trips.front() + 4 * scale));
    prior.adjust({0, 1, 0, 0}, 0, square(rate_error_of(steps)));
    prior.adjust(kRoundTripFloor, trips.front() / 2, square(2 * scale));
    members_.reserve(kShapes.size());
    for (const Shape& shape : kShapes) {
        members_.push_back({.filter = {shape, scale / (1 + shape.blur), prior}});
    }
}

bool FilterBank::has_lost(const Member& member) const {
    return member.score < std::min(kNegligibleScore, -kClearLoss * scored_) &&
           member.rally < kRallyOfHope;
}

bool FilterBank::add(const Step& step, bool alike) {
    ShapeFilter& leader = members_[best_].filter;
    const ShapeFilter::Outcome leading = leader.add(step, alike);
    for (Member& member : members_) {
        if (&member.filter == &leader) {
            continue;
        }
        const ShapeFilter::Outcome outcome = has_lost(member)
                                                 ? member.filter.add_guided(step, alike, leader)
                                                 : member.filter.add(step, alike);
        const double gain = outcome.log_likelihood - leading.log_likelihood;
        member.score = member.score * (1 - 1 / kScoreMemory) + gain;
        member.rally = std::clamp(member.rally + gain, 0.0, kLongestRally);
    }
    scored_ = scored_ * (1 - 1 / kScoreMemory) + 1;
    best_ = std::ranges::max_element(members_, {}, &Member::score) - members_.begin();
    const double top = members_[best_].score;
    for (Member& member : members_) {
        member.score = std::max(member.score - top, kWorstScore);
    }
    return !leading.impossible;
}

void FilterBank::coast(const Step& step) {
    for (Member& member : members_) {
        member.filter.coast(step);
    }
}

Belief FilterBank::belief(bool alike) const {
    Belief belief = best().at_edges(alike);
    double total = 1;
    for (const Member& member : members_) {
        if (&member != &members_[best_] && member.score > kNegligibleScore) {
            const double weight = std::exp(member.score);
            total += weight;
            belief.blend(member.filter.at_edges(alike), weight / total);
        }
    }
    return belief;
}

void FilterBank::shift_floors(double round_trip_change) {
    const double scale = best().scale();
    for (Member& member : members_) {
        // A change that is small, or one of many, cannot be told from the clock's own wander.
        const bool held = std::abs(round_trip_change) > kSmallChange * scale &&
                          member.filter.shape().creep < kRestlessCreep;
        member.filter.revise([&](Belief& belief) {
            belief.adjust(kRoundTripFloor, round_trip_change / 2, square(scale / 2));
            belief.adjust(kAsymmetry, 0, held ? square(round_trip_change) : 0);
        });
    }
}

void FilterBank::reset_floors(double round_trip, double error) {
    const double change = round_trip - dot(best().belief().mean, kRoundTripFloor);
    revise([&](Belief& belief) {
        const double floor = (dot(belief.mean, kRoundTripFloor) + change) / 2;
        for (const Index direction : {kOutFloor, kBackFloor}) {
            belief.forget(direction);
            belief.mean[direction] = floor;
        }
        belief.adjust(kRoundTripFloor, 0, square(error / 2));
    });
}

void FilterBank::equalise_floors() {
    revise([](Belief& belief) {
        const double variance = belief.variance_of(kAsymmetry) * (1 + 1e-9);
        if (variance > 0) {
            belief.adjust(belief.covariance_with(kAsymmetry), 0, -1 / variance);
        }
        belief.move(kUnseen, dot(belief.mean, kAsymmetry));
    });
}

void FilterBank::doubt_offset(double error) {
    revise([&](Belief& belief) { belief.covariance[kOffset][kOffset] += square(error); });
}

void FilterBank::restart_offset(const Step& step, double rate_error) {
    const double scale = best().scale();
    revise([&](Belief& belief) {
        belief.forget(kOffset);
        belief.mean[kOffset] = -dot(belief.mean, kAsymmetry);
        belief.covariance[kOffset][kOffset] =
            square(step.round_trip - dot(belief.mean, kRoundTripFloor)) + square(scale);
        belief.covariance[kRate][kRate] += square(rate_error);
    });
}

}  // namespace meshclock::adaptive
