// SPDX-License-Identifier: MIT OR GPL-2.0
#include "link/shape_filter.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace meshclock::adaptive {
namespace {

// Random-walk frequency, per root second: from an oven-controlled crystal, by fives, to a server
// whose clock is being steered roughly.
constexpr PerLevel<double> kWanders{6e-11, 3e-10, 1.5e-9, 7.5e-9, 3.75e-8, 1.875e-7, 9.375e-7};

// The delay of the outward leg and of the return leg, as weights on the state.
constexpr std::array<Vector, 2> kLegs{{{1, 0, 1, 0}, {-1, 0, 0, 1}}};

// The chance at each exchange that the wander changes to any other level.
constexpr double kSwitchChance = 1e-4;
// The share of the probability that is spread over all levels when a filter stops being guided.
constexpr double kDoubtOfGuide = 0.3;

// An asymmetry is known only against the path before it, so it fades. After about this many
// seconds the clock stands where a fresh start would put it.
constexpr double kAsymmetryLife = 86400;

}  // namespace

ShapeFilter::ShapeFilter(Shape shape, double scale, const Belief& prior)
    : delays_{DelayModel(shape, scale), DelayModel(shape, scale)}, belief_(prior) {
    levels_.fill({prior, 1.0 / kLevels});
}

double ShapeFilter::blur() const {
    return std::hypot(delays_[0].blur(), delays_[1].blur());
}

Belief ShapeFilter::at_edges(bool alike) const {
    Belief belief = belief_;
    if (blur() > 0) {
        const double out = edges_[0].value();
        const double back = edges_[1].value();
        belief.move(kRoundTripFloor, (out + back) / 2);
        belief.mean[kOffset] += alike ? 0 : (out - back) / 2;
    }
    return belief;
}

ShapeFilter::Outcome ShapeFilter::add(const Step& step, bool alike) {
    advance(step);
    const Outcome outcome = observe(levels_, step, alike);
    combine();
    return outcome;
}

ShapeFilter::Outcome ShapeFilter::add_guided(const Step& step, bool alike,
                                             const ShapeFilter& guide) {
    guided_ = true;
    likeliest_ = guide.likeliest_;
    std::array<Level, 1> only{{{belief_, 1}}};
    advance(only[0].belief, step, likeliest_);
    const Outcome outcome = observe(only, step, alike);
    belief_ = only[0].belief;
    // A shape that fits badly learns a false asymmetry at each change of path. It could not unlearn
    // that, and would move the clock if it came to lead.
    belief_.move(kUnseen, dot(belief_.mean, kAsymmetry) - dot(guide.belief_.mean, kAsymmetry));
    return outcome;
}

void ShapeFilter::coast(const Step& step) {
    advance(step);
    combine();
}

void ShapeFilter::advance(const Step& step) {
    if (std::exchange(guided_, false)) {
        levels_.fill({belief_, kDoubtOfGuide / kLevels});
        levels_[likeliest_].probability += 1 - kDoubtOfGuide;
    }
    for (std::size_t i = 0; i < kLevels; ++i) {
        Level& level = levels_[i];
        const double arriving = kSwitchChance / kLevels;
        level.probability = (1 - kSwitchChance) * level.probability + arriving;
        level.belief.blend(belief_, arriving / level.probability);
        advance(level.belief, step, i);
    }
}

void ShapeFilter::advance(Belief& belief, const Step& step, std::size_t level) const {
    const double creep = shape().creep * std::min(delays_[0].scale(), delays_[1].scale());
    const double faded =
        dot(belief_.mean, kAsymmetry) * std::clamp(step.elapsed / kAsymmetryLife, 0.0, 1.0);
    belief.advance(step, kWanders[level] * kWanders[level]);
    belief.adjust(kRoundTripFloor, 0, creep * creep);
    belief.move(kUnseen, faded);
}

template <std::size_t N>
ShapeFilter::Outcome ShapeFilter::observe(std::array<Level, N>& levels, const Step& step,
                                          bool alike) {
    const Outcome out = observe_leg(levels, 0, step.round_trip / 2);
    const Outcome back = observe_leg(levels, 1, step.round_trip / 2);
    if (alike) {
        DelayModel::pool(delays_[0], delays_[1]);
    }
    return {out.log_likelihood + back.log_likelihood, out.impossible || back.impossible};
}

template <std::size_t N>
ShapeFilter::Outcome ShapeFilter::observe_leg(std::array<Level, N>& levels, std::size_t direction,
                                              double delay) {
    const Vector& weights = kLegs[direction];
    std::array<Vector, N> covariances;
    std::array<Excess, N> excesses;
    for (std::size_t i = 0; i < N; ++i) {
        const Belief& belief = levels[i].belief;
        covariances[i] = belief.covariance_with(weights);
        excesses[i] = {delay - dot(belief.mean, weights),
                       std::max(dot(covariances[i], weights), 0.0)};
    }
    const std::array<Evidence, N> evidence = delays_[direction].weigh(excesses);
    double total = 0;
    double impossible = 0;
    std::size_t best = 0;
    for (std::size_t i = 0; i < N; ++i) {
        Level& level = levels[i];
        level.belief.adjust(covariances[i], -evidence[i].slope, evidence[i].curvature);
        level.probability *= evidence[i].density;
        total += level.probability;
        impossible += evidence[i].impossible ? level.probability : 0;
        best = level.probability > levels[best].probability ? i : best;
    }
    for (Level& level : levels) {
        level.probability /= total;
    }
    delays_[direction].learn(evidence[best]);
    const Outcome outcome{std::log(total), 2 * impossible > total};
    if (!outcome.impossible) {
        edges_[direction].add(excesses[best].mean + excesses[best].variance * evidence[best].slope);
    }
    return outcome;
}

void ShapeFilter::combine() {
    double total = 0;
    for (const Level& level : levels_) {
        if (total == 0) {
            belief_ = level.belief;
        } else {
            belief_.blend(level.belief, level.probability / (total + level.probability));
        }
        total += level.probability;
    }
    likeliest_ = std::ranges::max_element(levels_, {}, &Level::probability) - levels_.begin();
}

}  // namespace meshclock::adaptive
