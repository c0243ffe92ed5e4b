// SPDX-License-Identifier: MIT OR GPL-2.0
#include "link/tsc_ntp.hpp"

#include <algorithm>
#include <cmath>

namespace meshclock {

using namespace tsc_ntp;

TscNtpEstimator::TscNtpEstimator(Period nominal, const TscNtpParameters& parameters)
    : parameters_(parameters),
      nominal_(nominal),
      history_(parameters, nominal),
      global_(parameters, nominal),
      local_(parameters, nominal),
      sanity_(parameters, nominal) {}

LinkEstimate TscNtpEstimator::add(const Exchange& exchange) {
    const bool first = history_.count() == 0;
    // Warm-up has no sanity checks, so a jump would go straight into the rate.
    const bool jumped = !first && warming_up() && contradicts_latest(exchange);
    const bool kept = history_.add(exchange);
    if (first || jumped) {
        start_again(0);
    }
    advance_to(exchange.received);
    if (kept || jumped) {
        update_rates();
        update_offset();
    }

    const double rate_error = std::max(global_.error(), parameters_.residual_rate);
    const double staleness = rate_error * difference(trusted_at_, exchange.received);
    return {.line = absolute(),
            .variance = variance_ + staleness * staleness,
            .rate_variance = rate_error * rate_error,
            .round_trip = history_.path_delay()};
}

bool TscNtpEstimator::warming_up() const {
    return history_.span() < parameters_.time_scale || history_.count() < parameters_.min_exchanges;
}

/// Whether no delays, and no rate, could explain both exchanges.
bool TscNtpEstimator::contradicts_latest(const Exchange& exchange) const {
    const Exchange& latest = history_.latest();
    const TimeLine line{latest.received, latest.remote_sent, global_.period()};
    const double skew = global_.error() < kMaxSkew ? kMaxSkew : kWidestSkew;
    const double delays = nominal_.between(latest.sent, latest.received) +
                          nominal_.between(exchange.sent, exchange.received);
    return std::abs(naive_offset(line, exchange) - naive_offset(line, latest)) >
           parameters_.offset_sanity + delays / 2 +
               skew * nominal_.between(latest.sent, exchange.received);
}

/// Exchanges from before a jump would spoil every rate whose baseline spans it.
void TscNtpEstimator::start_again(double kept_age) {
    history_.keep_only(kept_age);
    global_ = GlobalRate{parameters_, nominal_};
    global_.warm_up(history_);
    local_ = LocalRate{parameters_, nominal_};
    uncorrected_ = {history_.latest().received, history_.latest().remote_sent, global_.period()};
}

/// Equations 22 and 23: the offset carried forward, for use if nothing better comes.
void TscNtpEstimator::advance_to(Cycles now) {
    offset_ -= drift().known * difference(uncorrected_.anchor, now);
    uncorrected_ = {now, uncorrected_.at(now), uncorrected_.period};
}

void TscNtpEstimator::update_rates() {
    if (warming_up()) {
        global_.warm_up(history_);
    } else if (!sanity_.refusing()) {
        global_.update(history_);
    }
    local_.update(history_);
    uncorrected_.period = global_.period();
}

void TscNtpEstimator::update_offset() {
    const Cycles now = uncorrected_.anchor;
    WeightedOffset next = weighted_offset(parameters_, history_, uncorrected_, drift());
    held_ = !warming_up() && next.best_error > parameters_.offset_limit;
    if (held_) {
        return;
    }
    // The longer the offset has gone unmeasured, the further it may truly have moved.
    const double limit = parameters_.offset_sanity +
                         (parameters_.rate_sanity + global_.error()) * difference(trusted_at_, now);
    const bool plausible = warming_up() || std::abs(next.offset - offset_) <= limit;
    if (!sanity_.admits(plausible, now)) {
        return;
    }
    if (!plausible) {
        start_again(parameters_.offset_window);
        next = weighted_offset(parameters_, history_, uncorrected_, drift());
    }
    offset_ = next.offset;
    variance_ = next.variance;
    trusted_at_ = now;
}

Period TscNtpEstimator::current_period() const {
    return parameters_.linear_prediction ? local_.period().value_or(global_.period())
                                         : global_.period();
}

Drift TscNtpEstimator::drift() const {
    return {.known = current_period().seconds / global_.period().seconds - 1,
            .unknown = std::max(parameters_.residual_rate, warming_up() ? global_.error() : 0)};
}

double TscNtpEstimator::difference(Cycles from, Cycles to) const {
    return global_.period().between(from, to);
}

TimeLine TscNtpEstimator::absolute() const {
    return {uncorrected_.anchor, uncorrected_.time - from_seconds(offset_), current_period()};
}

TscNtpState TscNtpEstimator::state() const {
    return {.point_error = history_.point_error(history_.latest()),
            .global_period = global_.period(),
            .global_error = global_.error(),
            .local_period = local_.period(),
            .warming_up = warming_up(),
            .offset_held = held_,
            .offset_refused = sanity_.refusing(),
            .local_refused = local_.refusing(),
            .upward_shifts = history_.upward_shifts(),
            .stored = history_.stored()};
}

}  // namespace meshclock
