// SPDX-License-Identifier: MIT OR GPL-2.0
#include "mesh/bound.hpp"

#include <algorithm>
#include <bit>
#include <utility>

namespace meshclock {
namespace {

// Two exchanges give a rate, and a third tests it.
constexpr unsigned kExchangesToSettle = 3;

// Exchanges that together prove much more than the best of them does are suspect: that is how a
// slip of the counter looks, while it is too small to be a contradiction. On a symmetric path it
// would take the truth out of the bound at a half.
constexpr double kSqueezed = 0.6;
constexpr double kNarrowestFading = 1.02;
constexpr std::uint64_t kExchangesToKnowNarrowest = 8;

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

Bound hull(const Bound& a, const Bound& b, Cycles now) {
    const Interval first = a.at(now);
    const Interval second = b.at(now);
    return {now,
            {std::min(first.earliest, second.earliest), std::max(first.latest, second.latest)},
            {{std::min(a.periods.min.seconds, b.periods.min.seconds)},
             {std::max(a.periods.max.seconds, b.periods.max.seconds)}}};
}

LinkBound::LinkBound(Period nominal, double max_drift, double tolerance)
    : nominal_(nominal), max_drift_(max_drift), tolerance_(tolerance) {}

bool LinkBound::settled() const {
    return tolerance_ < kWidestTolerance || agreeing_ >= kExchangesToSettle;
}

bool LinkBound::add(const Exchange& limits) {
    if (!bound_) {
        restart(limits);
        return true;
    }
    measure_period(limits);
    latest_ = bound_of(limits);
    const auto both = intersect(proved_, latest_, limits.received);
    if (!both || min_.period - max_.period > 2 * nominal_.seconds * max_drift_) {
        tolerance_ = kWidestTolerance;
        restart(limits);
        return false;
    }
    proved_ = {limits.received, both->interval, latest_.periods};

    const bool is_new = std::exchange(last_sent_, limits.sent) != limits.sent;
    agreeing_ += is_new && agreeing_ < kExchangesToSettle ? 1 : 0;
    if (doubted_ && is_new && count_ > 1) {
        // The rate may have changed too, and by more than the nominal tolerance.
        const unsigned agreeing = agreeing_;
        tolerance_ = kWidestTolerance;
        restart(limits);
        agreeing_ = agreeing;
        doubted_ = false;
        return true;
    }
    narrowest_ = std::min(narrowest_ * kNarrowestFading, latest_.interval.half_width());
    const auto kept = intersect(*bound_, latest_, limits.received);
    const bool squeezed = count_ >= kExchangesToKnowNarrowest &&
                          proved_.interval.half_width() < kSqueezed * narrowest_;
    const bool sound = kept && !doubted_ && !squeezed;
    bound_ = {limits.received, sound ? kept->interval : latest_.interval, latest_.periods};
    doubted_ = doubted_ && !is_new;
    keep_checkpoint(limits);
    return true;
}

void LinkBound::restart(const Exchange& limits) {
    min_ = {nominal_.seconds * (1 - tolerance_), limits.received};
    max_ = {nominal_.seconds * (1 + tolerance_), limits.received};
    count_ = 0;
    agreeing_ = 1;
    last_sent_ = limits.sent;
    checkpoints_.clear();
    keep_checkpoint(limits);
    bound_ = proved_ = latest_ = bound_of(limits);
    narrowest_ = latest_.interval.half_width();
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

// The limits cross if the rate has moved. The range then spans both, and so follows a counter that
// wanders further than it should.
Bound LinkBound::bound_of(const Exchange& limits) const {
    const auto [least, most] = std::minmax(min_.period, max_.period);
    const double drift = nominal_.seconds * max_drift_;
    const PeriodRange periods{{least - drift}, {most + drift}};
    const Bound at_sending{limits.sent, {limits.remote_received, limits.remote_received}, periods};
    const Timestamp latest = at_sending.at(limits.received).latest;
    // Noise in the stamps of a very short path can cross the two ends.
    const auto [first, last] = std::minmax(limits.remote_sent, latest);
    return {limits.received, {first, last}, periods};
}

}  // namespace meshclock
