// SPDX-License-Identifier: MIT OR GPL-2.0
#include "fleet/anchor_clock.hpp"

#include <algorithm>

namespace meshclock {
namespace {

constexpr double kRenewalsPerLease = 8;
// Each turn rounds the clock by up to half a nanosecond, which kLeaseRounding must cover.
constexpr double kTurnsPerLease = 32;

// A lease leaves this much room each way, in which small errors are corrected at once. It leaves
// more in the first seconds, while the goal's rate is still being measured.
constexpr double kRoom = 2e-6;
constexpr double kEarlyRoom = 50e-6;
constexpr double kEarlySeconds = 2;
constexpr double kQuickLeases = 1.0 / 8;

// A larger change of rate waits a lease for its room, so a quicker loop than this would overshoot.
constexpr double kSlowLeases = 3;
// It takes in a leap second in under six hours.
constexpr double kMostCatchUp = 50e-6;

double allowed(double rate) {
    return std::clamp(rate, -kMostAnchorRate, kMostAnchorRate);
}

}  // namespace

AnchorClock::AnchorClock(const NodeConfig& config, double lease, TimeLine line,
                         std::uint64_t incarnation)
    : nominal_(config.nominal_period),
      max_drift_(config.max_drift),
      lease_(lease),
      incarnation_(incarnation),
      raw_(nominal_, line.anchor),
      started_(line.anchor),
      line_(line),
      rate_(allowed(line.period.seconds / nominal_.seconds - 1)),
      goal_rate_(rate_) {
    steer(started_, std::nullopt);
}

void AnchorClock::hold_rate() {
    terms_.front().min_rate = terms_.front().max_rate = rate_;
}

void AnchorClock::steer(Cycles now, const std::optional<TimeLine>& goal) {
    if (!terms_.empty() && nominal_.between(line_.anchor, now) < lease_ / kTurnsPerLease) {
        return;
    }
    const double room = kRoom + kEarlyRoom / (1 + nominal_.between(started_, now) / kEarlySeconds);
    const double gap = goal ? to_seconds(goal->at(now) - line_.at(now)) : 0;
    goal_rate_ = goal ? goal->period.seconds / nominal_.seconds - 1 : goal_rate_;
    const double slow =
        goal_rate_ + std::clamp(gap / (kSlowLeases * lease_), -kMostCatchUp, kMostCatchUp);

    std::erase_if(terms_, [now](const Term& term) { return term.until < now; });
    if (terms_.empty() ||
        nominal_.between(now, terms_.back().until) < lease_ - lease_ / kRenewalsPerLease) {
        terms_.push_back({nominal_.after(now, lease_), std::min(rate_, allowed(slow - room)),
                          std::max(rate_, allowed(slow + room))});
    }
    // Every term holds the rate so far, so they all have some rate in common.
    rate_ = slow + std::clamp(gap / (kQuickLeases * lease_), -room / 2, room / 2);
    for (const Term& term : terms_) {
        rate_ = std::clamp(rate_, term.min_rate, term.max_rate);
    }
    line_ = {now, line_.at(now), {nominal_.seconds * (1 + rate_)}};
}

LeasedBound AnchorClock::bound_at(Cycles now) const {
    const Term& term = terms_.back();
    const PeriodRange periods{{nominal_.seconds * (1 + term.min_rate)},
                              {nominal_.seconds * (1 + term.max_rate)}};
    return {{now, {line_.at(now) - kLeaseRounding, line_.at(now) + kLeaseRounding}, periods},
            term.until,
            nominal_};
}

ntp::AnchorNews AnchorClock::news(Cycles received, Cycles sent) const {
    const Term& term = terms_.back();
    return {incarnation_,
            raw_.time_at(sent),
            raw_.time_at(received) + 1ns,
            {raw_.time_at(sent), line_.at(sent), raw_.time_at(term.until), term.min_rate,
             term.max_rate, max_drift_}};
}

}  // namespace meshclock
