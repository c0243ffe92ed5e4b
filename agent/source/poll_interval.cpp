// SPDX-License-Identifier: MIT OR GPL-2.0
#include "source/poll_interval.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace meshclock {
namespace {

// Other people's servers get the customary 64 to 1024 s, after four polls 2 s apart.
constexpr double kServerMin = 64;
constexpr double kServerMax = 1024;
constexpr unsigned kBurstPolls = 4;
constexpr double kBurstInterval = 2;

// `bound_target` may poll this often, unless the source has a `min_poll` or is a pool's.
constexpr double kQuickestServer = 1;
constexpr double kQuickestOther = 0.125;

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

// A named server that is silent at the start may be booting too. It is tried for a minute, at half
// the pace of a burst.
constexpr unsigned kRetries = 12;
// A source that keeps contradicting itself must not keep every source at a burst's pace.
constexpr unsigned kPollsPerBurst = 16;
// RFC 8633, section 5.4: a forged kiss must not silence a client for longer than this.
constexpr double kLongestKiss = 8192;
// A server that still wants fewer polls is then asked too soon once in this many.
constexpr unsigned kAnswersToUndoKiss = 16;

}  // namespace

PollInterval::PollInterval(const SourceSpec& spec, std::optional<Duration> fixed)
    : burst_interval_(spec.kind == SourceKind::reference ? kReferenceBurstInterval
                                                         : kBurstInterval),
      pool_(spec.options.pool) {
    set(spec, fixed);
    const bool own_pace = !fixed || pool_ || spec.options.min_poll || spec.options.max_poll;
    if (spec.kind == SourceKind::reference || (spec.kind == SourceKind::server && own_pace)) {
        burst_ = kBurstPolls;
        retries_ = pool_ ? std::nullopt : std::optional{kRetries};
    }
}

void PollInterval::set(const SourceSpec& spec, std::optional<Duration> fixed) {
    const bool server = spec.kind == SourceKind::server;
    min_ = fixed    ? std::max(to_seconds(*fixed), pool_ ? kServerMin : 0)
           : server ? kServerMin
                    : kPeerMin;
    max_ = fixed ? min_ : server ? kServerMax : kPeerMax;
    if (spec.kind == SourceKind::reference) {
        min_ = max_ = std::min(min_, kReferenceMax);
    }
    if (const auto& least = spec.options.min_poll) {
        min_ = to_seconds(*least);
    }
    max_ = spec.options.max_poll ? to_seconds(*spec.options.max_poll) : std::max(min_, max_);
    min_ = std::min(min_, max_);
    interval_ = std::clamp(interval_, min_, max_);
    quickest_ = pool_ || spec.options.min_poll
                    ? min_
                    : std::min(min_, server ? kQuickestServer : kQuickestOther);
}

// In powers of two, so that the interval does not change with every reply.
void PollInterval::need(double seconds) {
    needed_ = std::max(std::exp2(std::floor(std::log2(seconds))), quickest_);
}

double PollInterval::seconds() const {
    const double quick = burst_ > 0      ? burst_interval_
                         : retries_ > 0U ? 2 * burst_interval_
                                         : interval_;
    return std::max(std::min({quick, interval_, needed_}), asked_);
}

bool PollInterval::on_poll() {
    retries_ = burst_ == 0 && retries_ > 0U ? *retries_ - 1 : retries_;
    burst_ -= burst_ > 0 ? 1 : 0;
    debt_ -= debt_ > 0 ? 1 : 0;
    const bool quick = seconds() <= 2 * burst_interval_;
    return std::exchange(in_step_, quick) && !quick;
}

void PollInterval::hurry(bool starting) {
    interval_ = min_;
    if (debt_ <= 2 * kPollsPerBurst && asked_ == 0 && (starting || !pool_)) {
        debt_ += kPollsPerBurst;
        burst_ = kBurstPolls;
    }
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

void PollInterval::back_off(std::int8_t poll) {
    burst_ = answers_ = 0;
    retries_.reset();
    asked_ = std::min(std::max(2 * seconds(), std::ldexp(1.0, poll)), kLongestKiss);
}

void PollInterval::on_answer() {
    if (std::exchange(retries_, std::nullopt)) {
        burst_ = std::max(burst_, kBurstPolls - 1);
    }
    if (asked_ > 0 && ++answers_ == kAnswersToUndoKiss) {
        answers_ = 0;
        asked_ = asked_ / 2 > min_ ? asked_ / 2 : 0;
    }
}

}  // namespace meshclock
