// SPDX-License-Identifier: MIT OR GPL-2.0
#include "source/witness.hpp"

#include <algorithm>
#include <utility>

namespace meshclock {
namespace {

// A lag on a peer's raw timescale is at least this much of a true one: all but a 500th.
constexpr int kLagMarginDivisor = 500;

}  // namespace

Witness::Witness(const Self& self)
    : config_(&self.config), bound_(config_->nominal_period, config_->max_drift, self.tolerance) {}

void Witness::on_poll(Cycles now, double interval) {
    if (!standing.dissent && asked_ >= woke_) {
        overslept_ = 0;
    }
    if (const double late = config_->nominal_period.between(due_.value_or(now), now);
        late > overslept_) {
        overslept_ = late;
        woke_ = now;
    }
    // A poll that keeps to its slot may come half an interval early.
    due_ = config_->nominal_period.after(now, interval / 2);
}

bool Witness::add(const Exchange& limits, const Route& route) {
    ++exchanges_;
    asked_ = limits.sent;
    route_ = route;
    last_limits_ = limits;
    return take(limits);
}

// That reply left later than it said, which tightens what it proved.
bool Witness::follow_up(const FollowedUp& previous) {
    std::optional<Exchange> limits = std::exchange(last_limits_, std::nullopt);
    if (!limits || previous.lag <= 0ns || previous.sent != limits->sent) {
        return true;
    }
    limits->remote_sent += previous.lag - previous.lag / kLagMarginDivisor;
    return take(*limits);
}

bool Witness::take(const Exchange& limits) {
    jumped_ = jumped();
    if (bound_.add(limits)) {
        return true;
    }
    jumped_ = true;
    changed_ = limits.received;
    return false;
}

void Witness::start_over() {
    standing = {.dissent = standing.dissent};
    if (standing.dissent) {
        standing.dissent->credible = false;
    }
    jumped_ = false;
    bound_ = {config_->nominal_period, config_->max_drift, kWidestTolerance};
    last_limits_.reset();
}

void Witness::reconcile(const Bound& ours, Cycles now) {
    if (!has_bound() || bound().at(now).overlaps(ours.at(now))) {
        standing.dissent.reset();
    }
}

}  // namespace meshclock
