// SPDX-License-Identifier: MIT OR GPL-2.0
#include "link/tsc_ntp_rate.hpp"

#include <algorithm>
#include <cmath>

namespace meshclock::tsc_ntp {
namespace {

bool has_length(const Baseline& pair) {
    return pair.from.sent < pair.to.sent && pair.from.received < pair.to.received;
}

/// Equation 17, on each direction.
Period period_of(const Baseline& pair, Period nominal) {
    const double out = to_seconds(pair.to.remote_received - pair.from.remote_received) /
                       static_cast<double>(pair.to.sent - pair.from.sent);
    const double back = to_seconds(pair.to.remote_sent - pair.from.remote_sent) /
                        static_cast<double>(pair.to.received - pair.from.received);
    return {std::clamp((out + back) / 2, nominal.seconds * (1 - kWidestSkew),
                       nominal.seconds * (1 + kWidestSkew))};
}

/// (Ei + Ej) / Δt, with `unseen` seconds of error that the point errors do not show.
double error_of(const Baseline& pair, const History& history, double unseen) {
    return (history.point_error(pair.from) + history.point_error(pair.to) + unseen) /
           (history.age(pair.from) - history.age(pair.to));
}

double distance(Period a, Period b) {
    return std::abs(a.seconds / b.seconds - 1);
}

}  // namespace

GlobalRate::GlobalRate(const TscNtpParameters& parameters, Period nominal)
    : parameters_(parameters), nominal_(nominal), sanity_(parameters, nominal), period_(nominal) {}

void GlobalRate::warm_up(const History& history) {
    const double span = history.span();
    const Baseline pair{history.best_of(history.aged(span, span * 3 / 4)),
                        history.best_of(history.aged(span / 4))};
    if (!has_length(pair)) {
        return;
    }
    const double floor_doubt = history.path_delay() / static_cast<double>(history.count());
    const double error = error_of(pair, history, 2 * parameters_.stamp_error + floor_doubt);
    if (error < kMaxSkew) {
        baseline_ = pair;
        period_ = period_of(pair, nominal_);
        error_ = error;
    }
}

void GlobalRate::update(const History& history) {
    if (history.point_error(history.latest()) >= parameters_.rate_threshold) {
        return;
    }
    const Exchange* first = history.first_better_than(parameters_.rate_threshold);
    if (first == nullptr || !has_length({*first, history.latest()})) {
        return;
    }
    const Baseline pair{*first, history.latest()};
    const double unseen = 2 * parameters_.stamp_error;
    const double error = error_of(pair, history, unseen);
    // A fall in the floor disqualifies the old exchanges, yet their long baseline may still be
    // worth more than a short one between good ones.
    if (baseline_ && baseline_->from.sent < first->sent &&
        error > std::max(error_of(*baseline_, history, unseen), parameters_.residual_rate)) {
        return;
    }
    const Period period = period_of(pair, nominal_);
    if (sanity_.admits(distance(period, period_) <= parameters_.rate_sanity + error + error_,
                       pair.to.sent)) {
        baseline_ = pair;
        period_ = period;
        error_ = error;
    }
}

LocalRate::LocalRate(const TscNtpParameters& parameters, Period nominal)
    : parameters_(parameters), nominal_(nominal), sanity_(parameters, nominal) {}

void LocalRate::update(const History& history) {
    const double window = parameters_.local_window;
    const double part = window / parameters_.local_parts;
    if (history.span() < window + part) {
        return;
    }
    const Baseline pair{history.best_of(history.aged(window + part, window - part)),
                        history.best_of(history.aged(part))};
    if (!has_length(pair) || error_of(pair, history, 0) > parameters_.local_quality) {
        return;
    }
    const Period period = period_of(pair, nominal_);
    if (sanity_.admits(!period_ || distance(period, *period_) <= parameters_.rate_sanity,
                       history.latest().sent)) {
        period_ = period;
    }
}

}  // namespace meshclock::tsc_ntp
