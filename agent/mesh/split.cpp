// SPDX-License-Identifier: MIT OR GPL-2.0
#include "mesh/split.hpp"

#include <algorithm>
#include <limits>

namespace meshclock {
namespace {

// A tightly linked group on poor uplinks corrects its common error in about as many polls as its
// links outweigh them. Beyond this ratio that would be too slow, and gain almost nothing.
constexpr double kMaxWeightOverUpstream = 100;

// Both ends of a link see the same exchanges, so a far end that claims more than this is lying.
constexpr double kMaxWeightOverOurs = 8;

// A neighbour at our own distance that has already polled is one more way to the reference, but
// shares much of its error with those upstream.
constexpr double kSidewaysShare = 0.4;

// The slow part forgets at this share of the pace at which the links' errors renew themselves. What
// it would need longer to learn is out of date by then, and in a deep mesh it would otherwise keep
// the errors of the start for thousands of polls. On steady links it forgets nothing.
constexpr double kForgetting = 0.4;

// A link's miss counts as asymmetry beyond twice its standard deviation, and up to half a round
// trip.
constexpr double kNoiseAllowance = 4;
constexpr double kFullAsymmetry = 0.25;
constexpr double kOwnMisfitShare = 0.1;

TimeLine corrected(const TimeLine& line, Correction by, Cycles now) {
    return {now,
            line.time + from_seconds(line.period.between(line.anchor, now) + by.offset),
            {line.period.seconds * (1 + by.rate)}};
}

TimeLine confined(const TimeLine& line, const Bound& bound) {
    return {
        bound.anchor,
        std::clamp(line.at(bound.anchor), bound.interval.earliest, bound.interval.latest),
        {std::clamp(line.period.seconds, bound.periods.min.seconds, bound.periods.max.seconds)}};
}

class WeightedMean {
public:
    void add(Correction value, double weight) {
        sum_.offset += weight * value.offset;
        sum_.rate += weight * value.rate;
        weight_ += weight;
    }
    [[nodiscard]] Correction mean() const { return {sum_.offset / weight_, sum_.rate / weight_}; }
    [[nodiscard]] double weight() const { return weight_; }

private:
    Correction sum_;
    double weight_ = 0;
};

SplitTime average_upstream(std::span<const Neighbour> neighbours, const Bound& bound,
                           double misfit) {
    const TimeLine origin =
        confined(std::ranges::find(neighbours, true, &Neighbour::upstream)->fast, bound);
    WeightedMean mean;
    double inherited = 0;
    double own_variance = 0;
    for (const Neighbour& neighbour : neighbours) {
        if (neighbour.residual) {
            continue;
        }
        const double variance = neighbour.variance_with(misfit);
        const double weight = (neighbour.upstream ? 1 : kSidewaysShare) / neighbour.restraint /
                              (variance + neighbour.fast_variance);
        mean.add(gap_between(origin, neighbour.fast, bound.anchor), weight);
        inherited += weight * neighbour.error;
        own_variance += weight * weight * variance;
    }
    // The neighbours' errors may all be one error, so averaging is not credited with shrinking it.
    return {confined(corrected(origin, mean.mean(), bound.anchor), bound),
            {},
            std::hypot(inherited, std::sqrt(own_variance)) / mean.weight(),
            1 / mean.weight()};
}

// One link that is far out says nothing of the others, and a liar must not set their weights.
double misfit_of(std::span<const Neighbour> neighbours, const SplitStep& step) {
    const Neighbour& worst = *std::ranges::max_element(neighbours, {}, &Neighbour::restraint);
    double sum = 0;
    for (std::size_t i = 0; i < neighbours.size(); ++i) {
        const Neighbour& link = neighbours[i];
        const double miss = link.slow.offset + step.residuals[i].gap.offset - step.time.slow.offset;
        if (link.round_trip > 0 && !link.young && (&link != &worst || worst.restraint <= 1)) {
            sum += std::min((miss * miss - kNoiseAllowance * link.variance) /
                                (link.round_trip * link.round_trip),
                            kFullAsymmetry);
        }
    }
    return std::max(sum / static_cast<double>(neighbours.size()), 0.0);
}

// A node that went by its own few links alone would lose weight, so miss by more, and so on.
double next_misfit(std::span<const Neighbour> neighbours, double previous, double own) {
    const auto count = static_cast<double>(neighbours.size());
    double around = 0;
    for (const Neighbour& neighbour : neighbours) {
        around += neighbour.misfit.value_or(previous) / count;
    }
    const double target = kOwnMisfitShare * own + (1 - kOwnMisfitShare) * around;
    // Each reply brings at most one step, so this is up to half of the way in a poll.
    return previous + (target - previous) / (2 * count);
}

}  // namespace

Correction gap_between(const TimeLine& from, const TimeLine& to, Cycles now) {
    return {to_seconds(to.time - from.time) + to.period.between(to.anchor, now) -
                from.period.between(from.anchor, now),
            to.period.seconds / from.period.seconds - 1};
}

TimeLine SplitTime::sum(Cycles now) const {
    return corrected(fast, slow, now);
}

void SplitTime::confine(const Bound& bound) {
    fast = confined(fast, bound);
    slow.offset = std::clamp(slow.offset, to_seconds(bound.interval.earliest - fast.time),
                             to_seconds(bound.interval.latest - fast.time));
    slow.rate = std::clamp(slow.rate, bound.periods.min.seconds / fast.period.seconds - 1,
                           bound.periods.max.seconds / fast.period.seconds - 1);
}

SplitStep split_step(std::span<const Neighbour> neighbours, const Bound& bound, double misfit) {
    SplitStep step{average_upstream(neighbours, bound, misfit), {}};

    double best_upstream = std::numeric_limits<double>::max();
    for (const Neighbour& neighbour : neighbours) {
        if (neighbour.upstream) {
            best_upstream = std::min(best_upstream, neighbour.variance_with(misfit));
        }
    }
    const double least_variance = best_upstream / kMaxWeightOverUpstream;

    WeightedMean slow;
    double stale = 0;
    step.residuals.reserve(neighbours.size());
    for (const Neighbour& neighbour : neighbours) {
        Residual residual = neighbour.residual.value_or(
            Residual{gap_between(step.time.fast, neighbour.fast, bound.anchor),
                     neighbour.variance_with(misfit)});
        residual.variance = neighbour.restraint *
                            std::max({residual.variance, least_variance,
                                      neighbour.variance_with(misfit) /
                                          (neighbour.restraint > 1 ? 1 : kMaxWeightOverOurs)});
        slow.add(
            {neighbour.slow.offset + residual.gap.offset, neighbour.slow.rate + residual.gap.rate},
            1 / residual.variance);
        stale += neighbour.renewal * neighbour.variance / neighbour.variance_with(misfit) /
                 residual.variance;
        step.residuals.push_back(residual);
    }
    const double kept = 1 - kForgetting * stale / slow.weight();
    step.time.slow = {kept * slow.mean().offset, kept * slow.mean().rate};
    step.time.confine(bound);
    step.time.misfit = next_misfit(neighbours, misfit, misfit_of(neighbours, step));
    return step;
}

}  // namespace meshclock
