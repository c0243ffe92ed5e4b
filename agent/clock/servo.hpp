// SPDX-License-Identifier: MIT OR GPL-2.0
// Makes the system clock follow the published one. It is feed-forward: the formula gives the
// frequency outright, and only what is left of the offset is fed back.
#pragma once

#include <meshclock/page.h>

#include <optional>

#include "base/units.hpp"
#include "clock/timescale.hpp"

namespace meshclock {

/// As a fraction of the clock's rate. It is inside the tenth by which the kernel lets the tick
/// change.
constexpr double kFastestSlew = 1.0 / 12;

/// Which steps of the system clock are allowed. Any other offset is slewed.
enum class StepPolicy {
    never,
    startup_only,  ///< Either way during start-up, and none after it.
    startup,       ///< Either way during start-up, and only forward after it.
    forward,       ///< Never back, even during start-up.
    always,
};

struct ServoConfig {
    StepPolicy step = StepPolicy::startup;
    Duration step_threshold = 100ms;  ///< A smaller offset is slewed.
    /// How long start-up lasts after the first time, which slower sources may yet overrule. The
    /// default is chrony's usual three updates, 64 s apart.
    Duration step_window = 128s;
    Duration interval = 1s;  ///< Between updates of the formula.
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
    /// An offset over the threshold that the policy leaves to be slewed.
    std::optional<Duration> forbidden_step;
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
    /// `started_up` says that an earlier servo has been through start-up, and this one carries on.
    explicit Servo(const ServoConfig& config, bool started_up = false)
        : config_(config), started_up_(started_up) {}

    /// Once true it stays true, whatever becomes of the time.
    [[nodiscard]] bool started_up() const { return started_up_; }
    [[nodiscard]] bool may_step(Duration offset, bool at_start_up) const;

    /// It applies from the next run.
    void reconfigure(const ServoConfig& config) { config_ = config; }

    /// While the formula has no time, the clock rests at the rate that it last had.
    Adjustment run(const meshclock_formula& formula, const ServoSample& sample);

private:
    void time_start_up(const ServoSample& sample);
    void plan_slew(const meshclock_formula& formula, const ServoSample& sample, Duration offset,
                   Adjustment& adjustment) const;

    ServoConfig config_;
    bool started_up_;
    std::optional<Cycles> window_counted_to_;  ///< Unset until start-up's window opens.
    double window_seconds_ = 0;
    bool had_time_ = false;  ///< At the last run.
    double resting_frequency_ = 0;
    std::optional<Cycles> last_step_;
};

}  // namespace meshclock
