// SPDX-License-Identifier: MIT OR GPL-2.0
#include "link/adaptive.hpp"

#include <algorithm>
#include <bit>

namespace meshclock {
namespace {

using namespace adaptive;

// Up to here, each doubling of the exchanges runs them all again from better first guesses.
constexpr std::size_t kWarmUp = 64;
// Before this many, too little is known to call anything a change.
constexpr std::size_t kFirstWatched = 8;

// Noise that is learnt for each direction alone differs by chance, which would bias the offset. So
// the two are pooled until a sign test, over about this many exchanges, tells them apart.
constexpr double kLeanFading = 1 - 1.0 / 1000;
constexpr double kDeviationsToSeparate = 4.5;
constexpr double kDeviationsToPool = 1.5;

}  // namespace

LinkEstimate AdaptiveEstimator::add(const Exchange& exchange) {
    const Step step = step_to(exchange);
    compare_directions(step);
    const FilterBank& bank = filter(step);
    const Belief belief = bank.belief(alike_);
    // Whatever the filters believe, neither leg took less than no time.
    const double limit = std::max(step.round_trip, 0.0) / 2 + bank.best().scale();
    const double offset = std::clamp(belief.mean[kOffset], -limit, limit);
    round_trip_ = step.round_trip;
    shortest_.add(round_trip_);
    rate_ = std::clamp(belief.mean[kRate], -0.2, 0.2);

    const Period period{nominal_.seconds * (1 + rate_)};
    const double ahead = offset + period.between(middle_, exchange.received);
    return {{exchange.received, remote_middle_ + from_seconds(ahead), period},
            std::max(belief.covariance[kOffset][kOffset], 0.0),
            std::max(belief.covariance[kRate][kRate], 0.0),
            std::max({dot(belief.mean, kRoundTripFloor), shortest_.value(), 0.0}),
            dot(belief.mean, kAsymmetry)};
}

Step AdaptiveEstimator::step_to(const Exchange& exchange) {
    const Duration held = exchange.remote_sent - exchange.remote_received;
    const Cycles middle = exchange.sent.plus((exchange.received - exchange.sent) / 2);
    const Timestamp remote_middle = exchange.remote_received + held / 2;
    const double span = nominal_.between(exchange.sent, exchange.received);

    Step step{0, 0, span * (1 + rate_) - to_seconds(held)};
    if (count_++ > 0) {
        step.elapsed = nominal_.between(middle_, middle);
        step.drift = step.elapsed - to_seconds(remote_middle - remote_middle_);
    }
    middle_ = middle;
    remote_middle_ = remote_middle;
    return step;
}

// The outward delay has changed by more than the return delay just when the round trip and the
// naive offset have moved the same way. This needs neither floor nor offset.
void AdaptiveEstimator::compare_directions(const Step& step) {
    const double agreement = (round_trip_ - step.round_trip) * (step.drift + rate_ * step.elapsed);
    if (count_ <= kFirstWatched || agreement == 0) {
        return;
    }
    lean_ = lean_ * kLeanFading + (agreement > 0 ? 1 : -1);
    lean_variance_ = lean_variance_ * kLeanFading * kLeanFading + 1;
    alike_ = std::abs(lean_) <
             (alike_ ? kDeviationsToSeparate : kDeviationsToPool) * std::sqrt(lean_variance_);
}

FilterBank& AdaptiveEstimator::filter(const Step& step) {
    if (count_ == warm_up_.size() + 1 && count_ <= kWarmUp) {
        warm_up_.push_back(step);
    } else {
        warm_up_ = std::vector<Step>();
    }
    const bool rerun = count_ <= kFirstWatched || std::has_single_bit(warm_up_.size());
    if (bank_ && !rerun) {
        if (changes_.add(*bank_, step, alike_)) {
            warm_up_.clear();
        }
        return *bank_;
    }

    FilterBank& bank = bank_.emplace(warm_up_);
    changes_ = {};
    for (std::size_t i = 0; i < warm_up_.size(); ++i) {
        if (i < kFirstWatched) {
            bank.add(warm_up_[i], alike_);
        } else {
            changes_.add(bank, warm_up_[i], alike_);
        }
    }
    return bank;
}

}  // namespace meshclock
