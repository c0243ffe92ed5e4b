// SPDX-License-Identifier: MIT OR GPL-2.0
#include "link/shape_filter.hpp"

#include <algorithm>
#include <cmath>

namespace meshclock::adaptive {
namespace {

// Random-walk frequency, per root second: from an oven-controlled crystal, by fives, to a server
// whose clock is being steered roughly.
constexpr double kCalmestWander = 6e-11;
constexpr double kWanderSpacing = 5;

// The chance at each exchange that the wander changes to any other level.
constexpr double kSwitchChance = 1e-4;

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
    const Outcome out = observe(0, {1, 0, 1, 0}, step.round_trip / 2);
    const Outcome back = observe(1, {-1, 0, 0, 1}, step.round_trip / 2);
    if (alike) {
        DelayModel::pool(delays_[0], delays_[1]);
    }
    combine();
    return {out.log_likelihood + back.log_likelihood, out.impossible || back.impossible};
}

void ShapeFilter::coast(const Step& step) {
    advance(step);
    combine();
}

void ShapeFilter::advance(const Step& step) {
    const double creep = shape().creep * std::min(delays_[0].scale(), delays_[1].scale());
    const double faded =
        dot(belief_.mean, kAsymmetry) * std::clamp(step.elapsed / kAsymmetryLife, 0.0, 1.0);
    double wander = kCalmestWander;
    for (Level& level : levels_) {
        const double arriving = kSwitchChance / kLevels;
        level.probability = (1 - kSwitchChance) * level.probability + arriving;
        level.belief.blend(belief_, arriving / level.probability);
        level.belief.advance(step, wander * wander);
        level.belief.adjust(kRoundTripFloor, 0, creep * creep);
        level.belief.move({1, 0, -1, 1}, faded);
        wander *= kWanderSpacing;
    }
}

ShapeFilter::Outcome ShapeFilter::observe(std::size_t direction, const Vector& weights,
                                          double delay) {
    PerLevel<Vector> covariances;
    PerLevel<Excess> excesses;
    for (std::size_t i = 0; i < kLevels; ++i) {
        const Belief& belief = levels_[i].belief;
        covariances[i] = belief.covariance_with(weights);
        excesses[i] = {delay - dot(belief.mean, weights),
                       std::max(dot(covariances[i], weights), 0.0)};
    }
    const PerLevel<Evidence> evidence = delays_[direction].weigh(excesses);
    double total = 0;
    double impossible = 0;
    std::size_t best = 0;
    for (std::size_t i = 0; i < kLevels; ++i) {
        Level& level = levels_[i];
        level.belief.adjust(covariances[i], -evidence[i].slope, evidence[i].curvature);
        level.probability *= evidence[i].density;
        total += level.probability;
        impossible += evidence[i].impossible ? level.probability : 0;
        best = level.probability > levels_[best].probability ? i : best;
    }
    for (Level& level : levels_) {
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
}

}  // namespace meshclock::adaptive
