// SPDX-License-Identifier: MIT OR GPL-2.0
#include "clock/servo.hpp"

#include <meshclock/formula.h>

#include <algorithm>
#include <utility>

namespace meshclock {
namespace {

// Over less, the noise of one reading of the system clock would become a large frequency.
constexpr Duration kMinHorizon = 250ms;
constexpr Duration kMaxHorizon = 8s;
// RFC 5905's step threshold: a clock further off than this is still on its way in.
constexpr Duration kMaxSynchronizedOffset = 125ms;
// A step makes the kernel forget when its leap is due. It works that out again only if the leap is
// withdrawn for a whole second.
constexpr double kRearmSeconds = 1.5;

double frequency_of(std::uint64_t period, Period raw) {
    const double seconds = std::ldexp(static_cast<double>(period), -MESHCLOCK_PERIOD_SHIFT) * 1e-9;
    return seconds / raw.seconds - 1;
}

double limited(double frequency) {
    return std::clamp(frequency, -kFastestSlew, kFastestSlew);
}

/// What the system clock should read.
struct Aim {
    Timestamp time;
    Duration smear{};          ///< How much of the leap it has taken so far.
    bool before_leap = false;  ///< On a day at whose end the system clock must leap.
    bool leaping = false;      ///< It may have leapt, or not yet.
};

Aim aim_at(const meshclock_formula& formula, const ServoSample& sample, Cycles counter) {
    Aim aim{from_unix_ns(meshclock_time_at(&formula, counter.count))};
    const auto& leap = sample.leap;
    if (!leap) {
        return aim;
    }
    const Timestamp counted = formula.leap != 0
                                  ? from_unix_ns(meshclock_uniform_at(&formula, counter.count))
                                  : leap->counted_on(aim.time);
    if (sample.leap_mode == LeapMode::smear) {
        aim.time = leap->smeared(counted);
        aim.smear = counted - aim.time;
    } else {
        aim.leaping = leap->blurs(counted);
        aim.before_leap = counted < leap->midnight && counted > leap->midnight - 24h + 1min;
    }
    return aim;
}

/// The furthest that true time may be from the aim.
Duration bound_at(const meshclock_formula& formula, const ServoSample& sample, Cycles counter) {
    const auto time = unix_ns(aim_at(formula, sample, counter).time);
    return Duration{std::max(time - meshclock_earliest_at(&formula, counter.count, time),
                             meshclock_latest_at(&formula, counter.count, time) - time)};
}

}  // namespace

// It adds up the intervals between runs, so that a counter that goes back cannot prolong start-up.
void Servo::time_start_up(const ServoSample& sample) {
    if (!window_counted_to_) {
        return;
    }
    window_seconds_ += std::abs(sample.raw_period.between(*window_counted_to_, sample.counter));
    window_counted_to_ = sample.counter;
    started_up_ = started_up_ || window_seconds_ >= to_seconds(config_.step_window);
}

bool Servo::may_step(Duration offset, bool at_start_up) const {
    switch (config_.step) {
        case StepPolicy::never:
            return false;
        case StepPolicy::startup_only:
            return at_start_up;
        case StepPolicy::startup:
            return at_start_up || offset > 0s;
        case StepPolicy::forward:
            return offset > 0s;
        case StepPolicy::always:
            break;
    }
    return true;
}

Adjustment Servo::run(const meshclock_formula& formula, const ServoSample& sample) {
    time_start_up(sample);
    Adjustment adjustment;
    const bool had_time =
        std::exchange(had_time_, meshclock_holds_at(&formula, sample.counter.count) != 0);
    if (!had_time_) {
        adjustment.frequency = adjustment.resting_frequency = resting_frequency_;
        adjustment.next = sample.raw_period.after(sample.counter, to_seconds(kMaxHorizon));
        adjustment.max_error = adjustment.estimated_error = Duration::max();
        return adjustment;
    }

    const Aim aim = aim_at(formula, sample, sample.counter);
    if (aim.time >= kEarliestCredible) {
        window_counted_to_ = sample.counter;
    }
    Duration offset = aim.time - sample.system_time;
    if (aim.leaping && had_time && !sample.disturbed) {
        offset = {};
    }
    if (std::chrono::abs(offset) > config_.step_threshold) {
        if (may_step(offset, !started_up_)) {
            adjustment.step = std::exchange(offset, {});
        } else {
            adjustment.forbidden_step = offset;
        }
    }
    if (adjustment.step || sample.disturbed) {
        last_step_ = sample.counter;
    }
    if (last_step_ && sample.raw_period.between(*last_step_, sample.counter) > kRearmSeconds) {
        last_step_.reset();
    }
    // A clock that is still in another day would leap at the wrong midnight.
    if ((aim.leaping || aim.before_leap) && !last_step_ && std::chrono::abs(offset) < 1min) {
        adjustment.leap = sample.leap->seconds;
    }
    if (!aim.leaping) {
        adjustment.tai_offset = tai_offset_at(formula, sample.counter);
    }

    plan_slew(formula, sample, offset, adjustment);
    resting_frequency_ = adjustment.resting_frequency;
    return adjustment;
}

void Servo::plan_slew(const meshclock_formula& formula, const ServoSample& sample, Duration offset,
                      Adjustment& adjustment) const {
    const double horizon = to_seconds(std::clamp(config_.interval, kMinHorizon, kMaxHorizon));
    adjustment.next = sample.raw_period.after(sample.counter, horizon);
    const Cycles slew_end{formula.anchor + formula.slew_cycles};
    const bool slewing = sample.counter < slew_end;
    if (slewing) {
        adjustment.next = std::min(adjustment.next, slew_end);
    }
    const double interval = sample.raw_period.between(sample.counter, adjustment.next);
    const double smear_rate = to_seconds(aim_at(formula, sample, sample.counter).smear -
                                         aim_at(formula, sample, adjustment.next).smear) /
                              interval;
    const double published =
        frequency_of(slewing ? formula.slew_period : formula.period, sample.raw_period) +
        smear_rate;
    adjustment.frequency = limited(published + to_seconds(offset) / horizon);
    adjustment.resting_frequency = limited(frequency_of(formula.period, sample.raw_period));

    // The offset shrinks, except where the formula slews faster than the kernel can.
    const double left = to_seconds(offset) + (published - adjustment.frequency) * interval;
    const Duration worst_offset = std::max(std::chrono::abs(offset), from_seconds(std::abs(left)));
    adjustment.max_error = worst_offset + std::max(bound_at(formula, sample, sample.counter),
                                                   bound_at(formula, sample, adjustment.next));
    adjustment.estimated_error = std::chrono::abs(offset) + Duration{formula.estimated_error_ns};
    adjustment.synchronized = worst_offset <= kMaxSynchronizedOffset;
}

}  // namespace meshclock
