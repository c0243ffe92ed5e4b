// SPDX-License-Identifier: MIT OR GPL-2.0
#include "bound/link_bound.hpp"

#include <algorithm>
#include <utility>

namespace meshclock {
namespace {

// Two exchanges give a rate, and a third tests it.
constexpr std::uint64_t kExchangesToSettle = 3;

// At most polls, the allowed drift has made an older exchange useless anyway.
constexpr std::size_t kRecentExchanges = 8;

// A rate that is measured from a false exchange is contradicted, or nearly true, after this many.
constexpr std::uint64_t kExchangesToDropFormer = 16;

// Exchanges that together prove much more than the best of them does are suspect: that is how a
// slip of the counter looks, while it is too small to be a contradiction. On a symmetric path it
// would take the truth out of the bound at a half.
constexpr double kSqueezed = 0.6;
constexpr double kNarrowestFading = 1.02;
constexpr std::uint64_t kExchangesToKnowNarrowest = 4;

// Seconds.
constexpr double kLimitLife = 3600;

Bound bound_of(const Exchange& limits, const PeriodRange& periods) {
    const Bound at_sending{limits.sent, {limits.remote_received, limits.remote_received}, periods};
    const Timestamp latest = at_sending.at(limits.received).latest;
    // Noise in the stamps of a very short path can cross the two ends.
    const auto [first, last] = std::minmax(limits.remote_sent, latest);
    return {limits.received, {first, last}, periods};
}

}  // namespace

LinkBound::LinkBound(Period nominal, double max_drift, double tolerance)
    : nominal_(nominal), max_drift_(max_drift), checkpoints_(nominal, tolerance) {}

bool LinkBound::settled() const {
    return checkpoints_.tolerance() < kWidestTolerance || exchanges_ >= kExchangesToSettle;
}

Bound LinkBound::at_any_rate() const {
    return bound_of(recent_.back().limits, with_drift(nominal_.seconds * (1 - kWidestTolerance),
                                                      nominal_.seconds * (1 + kWidestTolerance)));
}

bool LinkBound::add(const Exchange& limits) {
    if (!bound_) {
        restart(limits, checkpoints_.tolerance());
        return true;
    }
    const PeriodRange before = proved_.periods;
    const Checkpoints::Limits measured = checkpoints_.add(limits);
    if (!prove(limits, measured.tightest)) {
        former_ = former_.value_or(before);
        restart(limits, kWidestTolerance);
        return false;
    }

    if (limits.sent == recent_.back().limits.sent) {
        recent_.pop_back();
    } else {
        if (++exchanges_ > kExchangesToDropFormer) {
            former_.reset();
        }
        if (std::exchange(stale_, false)) {
            recent_.clear();
        }
        if (std::exchange(doubted_, false)) {
            afresh_.emplace(nominal_, kWidestTolerance);
            recent_.clear();
        }
    }
    rebuild(limits, afresh_ ? afresh_->add(limits).seconded : measured.seconded);
    return true;
}

void LinkBound::restart(const Exchange& limits, double tolerance) {
    checkpoints_ = {nominal_, tolerance};
    const PeriodRange assumed = checkpoints_.add(limits).tightest;
    min_ = {assumed.min.seconds, limits.received};
    max_ = {assumed.max.seconds, limits.received};
    exchanges_ = 1;
    afresh_.reset();
    recent_ = {{limits, assumed}};
    bound_ = proved_ = bound_of(limits, with_drift(min_.period, max_.period));
    narrowest_ = proved_.interval.half_width();
}

bool LinkBound::prove(const Exchange& limits, const PeriodRange& measured) {
    const auto expired = [&](const Limit& limit) {
        return nominal_.between(limit.since, limits.received) > kLimitLife;
    };
    if (measured.min.seconds > min_.period || expired(min_)) {
        min_ = {measured.min.seconds, limits.received};
    }
    if (measured.max.seconds < max_.period || expired(max_)) {
        max_ = {measured.max.seconds, limits.received};
    }
    const Bound alone = bound_of(limits, with_drift(min_.period, max_.period));
    const auto both = intersect(proved_, alone, limits.received);
    if (!both || min_.period - max_.period > 2 * nominal_.seconds * max_drift_) {
        return false;
    }
    proved_ = {limits.received, both->interval, alone.periods};
    narrowest_ = std::min(narrowest_ * kNarrowestFading, alone.interval.half_width());
    return true;
}

void LinkBound::rebuild(const Exchange& limits, const PeriodRange& measured) {
    if (exchanges_ >= kExchangesToKnowNarrowest &&
        proved_.interval.half_width() < kSqueezed * narrowest_) {
        recent_.clear();
    } else if (recent_.size() == kRecentExchanges) {
        recent_.erase(recent_.begin());
    }
    recent_.push_back({limits, measured});

    double least = measured.min.seconds;
    double most = measured.max.seconds;
    for (const Recent& each : recent_) {
        least = std::max(least, each.periods.min.seconds);
        most = std::min(most, each.periods.max.seconds);
    }
    const PeriodRange periods =
        hull(with_drift(least, most), hull(proved_.periods, former_.value_or(proved_.periods)));

    Bound all = bound_of(limits, periods);
    for (const Recent& each : recent_) {
        all = intersect(all, bound_of(each.limits, periods), limits.received).value_or(all);
    }
    bound_ = all;
}

// The limits cross if the rate has moved. The range then spans both, and so follows a counter that
// wanders further than it should.
PeriodRange LinkBound::with_drift(double a, double b) const {
    const double drift = nominal_.seconds * max_drift_;
    return {{std::min(a, b) - drift}, {std::max(a, b) + drift}};
}

}  // namespace meshclock
