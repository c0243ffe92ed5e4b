// SPDX-License-Identifier: MIT OR GPL-2.0
#include "mesh/bound.hpp"

#include <algorithm>
#include <bit>

namespace meshclock {
namespace {

// Contradictions this close together mean a wrong rate; one alone is a jump.
constexpr std::uint64_t kRepeatedWithin = 8;

// Seconds. A limit is measured over at most the first and then kept for the second.
constexpr double kCheckpointLife = 4 * 3600;
constexpr double kLimitLife = 3600;
constexpr double kCheckpointSpacing = 1800;

}  // namespace

Interval Bound::at(Cycles counter) const {
    const double least = periods.min.between(anchor, counter) * 1e9;
    const double most = periods.max.between(anchor, counter) * 1e9;
    return {interval.earliest + Duration{std::llround(std::floor(std::min(least, most)))},
            interval.latest + Duration{std::llround(std::ceil(std::max(least, most)))}};
}

std::optional<Bound> intersect(const Bound& a, const Bound& b, Cycles now) {
    const Interval first = a.at(now);
    const Interval second = b.at(now);
    if (!first.overlaps(second)) {
        return std::nullopt;
    }
    const auto [slowest, low] = std::minmax(a.periods.min.seconds, b.periods.min.seconds);
    const auto [high, fastest] = std::minmax(a.periods.max.seconds, b.periods.max.seconds);
    // If the two disagree on the rate, either may be the one that is right.
    const PeriodRange periods =
        low <= high ? PeriodRange{{low}, {high}} : PeriodRange{{slowest}, {fastest}};
    return Bound{now,
                 {std::max(first.earliest, second.earliest), std::min(first.latest, second.latest)},
                 periods};
}

LinkBound::LinkBound(Period nominal, double max_drift)
    : nominal_(nominal), max_drift_(max_drift), tolerance_(kNominalTolerance) {}

bool LinkBound::add(const Exchange& limits) {
    if (!bound_) {
        restart(limits);
        return true;
    }
    const Bound previous = *bound_;
    measure_period(limits);
    Bound next = bound_of(limits);
    const auto both = intersect(previous, next, limits.received);
    if (!both || min_.period > max_.period) {
        tolerance_ = count_ < kRepeatedWithin ? std::min(4 * tolerance_, kWidestTolerance)
                                              : kNominalTolerance;
        restart(limits);
        return false;
    }
    next.interval = both->interval;
    bound_ = next;
    keep_checkpoint(limits);
    return true;
}

void LinkBound::restart(const Exchange& limits) {
    min_ = {nominal_.seconds * (1 - tolerance_ - max_drift_), limits.received};
    max_ = {nominal_.seconds * (1 + tolerance_ + max_drift_), limits.received};
    count_ = 0;
    checkpoints_.clear();
    keep_checkpoint(limits);
    bound_ = bound_of(limits);
}

void LinkBound::measure_period(const Exchange& limits) {
    double least = nominal_.seconds * (1 - tolerance_);
    double most = nominal_.seconds * (1 + tolerance_);
    for (const Exchange& old : checkpoints_) {
        if (limits.sent > old.received) {
            least = std::max(least, to_seconds(limits.remote_sent - old.remote_received) /
                                        static_cast<double>(limits.received - old.sent));
            most = std::min(most, to_seconds(limits.remote_received - old.remote_sent) /
                                      static_cast<double>(limits.sent - old.received));
        }
    }
    least -= nominal_.seconds * max_drift_;
    most += nominal_.seconds * max_drift_;
    const auto expired = [&](const Limit& limit) {
        return nominal_.between(limit.since, limits.received) > kLimitLife;
    };
    if (least > min_.period || expired(min_)) {
        min_ = {least, limits.received};
    }
    if (most < max_.period || expired(max_)) {
        max_ = {most, limits.received};
    }
}

// Dense at first, so that a slow first exchange does not hold the range open.
void LinkBound::keep_checkpoint(const Exchange& limits) {
    const auto age = [&](const Exchange& old) { return nominal_.between(old.sent, limits.sent); };
    std::erase_if(checkpoints_, [&](const Exchange& old) { return age(old) > kCheckpointLife; });
    ++count_;
    if (checkpoints_.empty() || std::has_single_bit(count_) ||
        age(checkpoints_.back()) > kCheckpointSpacing) {
        checkpoints_.push_back(limits);
    }
}

Bound LinkBound::bound_of(const Exchange& limits) const {
    const PeriodRange periods{{min_.period}, {max_.period}};
    const Bound at_sending{limits.sent, {limits.remote_received, limits.remote_received}, periods};
    const Timestamp latest = at_sending.at(limits.received).latest;
    // Noise in the stamps of a very short path can cross the two ends.
    const auto [first, last] = std::minmax(limits.remote_sent, latest);
    return {limits.received, {first, last}, periods};
}

}  // namespace meshclock
