// SPDX-License-Identifier: MIT OR GPL-2.0
#include "fleet/anchor_view.hpp"

#include <algorithm>
#include <utility>

namespace meshclock {
namespace {

// Between two counters.
constexpr double kRawTolerance = 2.01 * kFleetTolerance;

Bound raw_bound_of(const ntp::AnchorNews& news, RoundTrip trip, PeriodRange periods) {
    const Bound at_sending{trip.sent, {news.raw_latest, news.raw_latest}, periods};
    // Noise in the stamps of a very short path can cross the two ends.
    const Timestamp latest = at_sending.at(trip.received).latest;
    return {trip.received,
            {std::min(news.raw_earliest, latest), std::max(news.raw_earliest, latest)},
            periods};
}

}  // namespace

AnchorView::AnchorView(const NodeConfig& config, Duration settling)
    : nominal_(config.nominal_period),
      max_drift_(config.max_drift),
      settling_(settling),
      checkpoints_(nominal_, kRawTolerance) {}

// The limits cross if a rate has moved, and the range then spans both.
PeriodRange AnchorView::with_drift(PeriodRange measured) const {
    const auto [least, most] = std::minmax(measured.min.seconds, measured.max.seconds);
    const double drift = nominal_.seconds * (max_drift_ + lease_.max_drift);
    const double limit = nominal_.seconds * kWidestTolerance;
    const auto near_nominal = [&](double period) {
        return Period{std::clamp(period, nominal_.seconds - limit, nominal_.seconds + limit)};
    };
    return {near_nominal(least - drift), near_nominal(most + drift)};
}

void AnchorView::restart(const ntp::AnchorNews& news, RoundTrip trip) {
    incarnation_ = news.incarnation;
    lease_ = news.lease;
    checkpoints_ = {nominal_, kRawTolerance};
    raw_ = raw_bound_of(
        news, trip,
        {{nominal_.seconds * (1 - kRawTolerance)}, {nominal_.seconds * (1 + kRawTolerance)}});
    disputed_ = false;
    confirmed_.reset();
    measure_rate();
}

void AnchorView::measure_rate() {
    const auto& [now, interval, periods] = raw_;
    raw_.periods =
        with_drift(checkpoints_.add({now, interval.latest, interval.earliest, now}).tightest);
}

// A peer whose counter has just failed passes on false news until it finds out, so one report is
// not enough to contradict the others. News that is no newer than ours contradicts nothing.
void AnchorView::add(const ntp::AnchorNews& news, RoundTrip trip, bool direct) {
    if (news.incarnation == 0) {
        return;
    }
    if (news.incarnation != incarnation_) {
        if (incarnation_ == 0 ||
            news.lease.until - news.raw_latest > lease_.until - raw_.at(trip.sent).latest) {
            settled_at_ = {};
            restart(news, trip);
        }
        return;
    }
    const bool newer = news.lease.from > lease_.from;
    const auto both = intersect(raw_, raw_bound_of(news, trip, raw_.periods),
                                std::max(trip.received, raw_.anchor));
    if (both) {
        raw_ = *both;
        if (newer) {
            lease_ = news.lease;
            confirmed_ = trip.received;
            disputed_ = false;
        }
        measure_rate();
    } else if (newer && (std::exchange(disputed_, true) || direct)) {
        restart(news, trip);
        settled_at_ = lease_.from + settling_;
    }
}

std::optional<LeasedBound> AnchorView::clock_at(Cycles now) const {
    if (incarnation_ == 0 || is_contradicted()) {
        return std::nullopt;
    }
    const Interval raw = raw_.at(now);
    if (raw.latest >= lease_.until) {
        return std::nullopt;
    }
    const auto reading = [this](Timestamp at, double rate) {
        return lease_.time + from_seconds(to_seconds(at - lease_.from) * (1 + rate));
    };
    const Interval interval{
        reading(std::max(raw.earliest, lease_.from), lease_.min_rate) - kLeaseRounding,
        reading(std::max(raw.latest, lease_.from), lease_.max_rate) + kLeaseRounding};
    const PeriodRange periods{{raw_.periods.min.seconds * (1 + lease_.min_rate)},
                              {raw_.periods.max.seconds * (1 + lease_.max_rate)}};
    return LeasedBound{{now, interval, periods},
                       raw_.periods.max.after(now, to_seconds(lease_.until - raw.latest)),
                       nominal_};
}

std::optional<ntp::AnchorNews> AnchorView::news(Cycles received, Cycles sent) const {
    if (!clock_at(sent)) {
        return std::nullopt;
    }
    return {{incarnation_, raw_.at(sent).earliest, raw_.at(received).latest, lease_}};
}

}  // namespace meshclock
