// SPDX-License-Identifier: MIT OR GPL-2.0
#include "source/poll_interval.hpp"

#include <algorithm>

namespace meshclock {
namespace {

// Other people's servers get the customary 64 to 1024 s, after four polls 2 s apart.
constexpr double kServerMin = 64;
constexpr double kServerMax = 1024;
constexpr unsigned kBurstPolls = 4;
constexpr double kBurstInterval = 2;

constexpr double kPeerMin = 1;
constexpr double kPeerMax = 16;

// Reading the system clock costs nothing, and whatever steers it may change its rate at any time.
constexpr double kReferenceMax = 1;
constexpr double kReferenceBurstInterval = 0.125;

// The interval doubles when a poll changes the estimate by less than the first share of its
// variance, since polls then bring little that is new, and halves above the second.
constexpr double kLittleNews = 1.0 / 16;
constexpr double kMuchNews = 1.0 / 3;
constexpr unsigned kPollsToJudge = 16;

// A source that keeps contradicting itself must not keep every source at a burst's pace.
constexpr unsigned kPollsBetweenBursts = 16;
// A server that still wants fewer polls is then asked too soon once in this many.
constexpr unsigned kAnswersToUndoKiss = 16;

}  // namespace

PollInterval::PollInterval(SourceKind kind, std::optional<Duration> fixed)
    : burst_interval_(kind == SourceKind::reference ? kReferenceBurstInterval : kBurstInterval) {
    set(kind, fixed);
    if (kind == SourceKind::reference || (kind == SourceKind::server && !fixed)) {
        burst_ = kBurstPolls;
    }
}

void PollInterval::set(SourceKind kind, std::optional<Duration> fixed) {
    if (kind == SourceKind::reference) {
        min_ = max_ = fixed ? std::min(to_seconds(*fixed), kReferenceMax) : kReferenceMax;
    } else if (fixed) {
        min_ = max_ = to_seconds(*fixed);
    } else {
        min_ = kind == SourceKind::server ? kServerMin : kPeerMin;
        max_ = kind == SourceKind::server ? kServerMax : kPeerMax;
    }
    interval_ = std::clamp(interval_, min_, max_);
}

double PollInterval::seconds() const {
    return burst_ > 0 ? std::min(burst_interval_, interval_) : std::max(interval_, asked_);
}

void PollInterval::on_poll() {
    burst_ -= burst_ > 0 ? 1 : 0;
    calm_ -= calm_ > 0 ? 1 : 0;
}

bool PollInterval::hurry() {
    if (calm_ > 0 || asked_ > 0) {
        return false;
    }
    calm_ = kPollsBetweenBursts;
    burst_ = kBurstPolls;
    interval_ = min_;
    return true;
}

void PollInterval::on_estimate(const LinkEstimate& estimate) {
    if (last_) {
        news_ += std::pow(to_seconds(estimate.line.time - last_->at(estimate.line.anchor)), 2);
        variance_ += estimate.variance;
    }
    last_ = estimate.line;
    if (++polls_ < kPollsToJudge) {
        return;
    }
    if (news_ <= kLittleNews * variance_) {
        interval_ = std::min(interval_ * 2, max_);
    } else if (news_ > kMuchNews * variance_) {
        interval_ = std::max(interval_ / 2, min_);
    }
    polls_ = 0;
    news_ = variance_ = 0;
}

void PollInterval::back_off() {
    burst_ = answers_ = 0;
    asked_ = std::min(2 * seconds(), to_seconds(kMaxPoll));
}

void PollInterval::on_answer() {
    if (asked_ > 0 && ++answers_ == kAnswersToUndoKiss) {
        answers_ = 0;
        asked_ = asked_ / 2 > min_ ? asked_ / 2 : 0;
    }
}

}  // namespace meshclock
