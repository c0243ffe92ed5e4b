// SPDX-License-Identifier: MIT OR GPL-2.0
// Makes the system clock follow the published one. It is feed-forward: the formula gives the
// frequency outright, and only what is left of the offset is fed back.
#pragma once

#include <meshclock/page.h>

#include <optional>

#include "base/units.hpp"
#include "clock/timescale.hpp"

namespace meshclock {

enum class StepPolicy {
    never,
    /// When the clock first has a time, when it has one again after losing it, and to undo what
    /// another program has done.
    startup,
    always,
};

struct ServoConfig {
    StepPolicy step = StepPolicy::startup;
    Duration step_threshold = 100ms;  ///< A smaller offset is slewed.
    Duration interval = 1s;           ///< Between updates of the formula.
};

struct ServoSample {
    Cycles counter;
    Timestamp system_time;   ///< At that counter reading.
    Period raw_period;       ///< Of the counter, by the system clock when it is not adjusted.
    bool disturbed = false;  ///< Another program has stepped or steered it since the last sample.
    std::optional<Leap> leap{};  ///< The next one, or one of the last few hours.
    LeapMode leap_mode = LeapMode::step;
};

struct Adjustment {
    std::optional<Duration> step;  ///< To make first.
    double frequency = 0;          ///< To add to the unadjusted clock's rate, as a fraction of it.
    double resting_frequency = 0;  ///< The same with no slew: what to leave when steering stops.
    Cycles next;                   ///< When to run again, unless the formula changes first.
    bool synchronized = false;
    Duration max_error{};  ///< Of the system clock, until `next`.
    Duration estimated_error{};
    int leap = 0;  ///< The second that the kernel is to insert or delete at midnight.
    std::optional<int> tai_offset;
};

class Servo {
public:
    explicit Servo(const ServoConfig& config) : config_(config) {}

    /// It applies from the next run.
    void reconfigure(const ServoConfig& config) { config_ = config; }

    /// While the formula has no time, the clock rests at the rate that it last had.
    Adjustment run(const meshclock_formula& formula, const ServoSample& sample);

private:
    bool may_step(const meshclock_formula& formula, const ServoSample& sample, bool leaping);
    void plan_slew(const meshclock_formula& formula, const ServoSample& sample, Duration offset,
                   Adjustment& adjustment) const;

    ServoConfig config_;
    std::optional<meshclock_formula> previous_;
    double resting_frequency_ = 0;
    std::optional<Cycles> last_step_;
    bool leap_unchecked_ = false;  ///< The clock has not been looked at since a leap was due.
};

}  // namespace meshclock
