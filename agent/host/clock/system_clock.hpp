// SPDX-License-Identifier: MIT OR GPL-2.0
// Control of CLOCK_REALTIME through adjtimex. Every change throws on failure.
#pragma once

#include <optional>

#include "base/units.hpp"

namespace meshclock {

/// What the kernel tells applications about the clock.
struct ClockQuality {
    bool synchronized = false;
    Duration max_error{};
    Duration estimated_error{};
    int leap = 0;  ///< The second to insert (1) or delete (-1) at the next midnight.
};

/// What the kernel holds, whoever set it.
struct ClockState {
    double frequency = 0;
    bool under_pll = false;
    int leap = 0;  ///< That is still to come.
    int tai_offset = 0;
};

/// It needs no privilege. Empty where adjtimex is forbidden.
std::optional<ClockState> read_system_clock_state();

/// Ends what adjtime() has left to do, and returns whether there was any.
bool cancel_adjtime();

void set_kernel_tai_offset(int seconds);

/// Ends the kernel's own PLL and any slew that another program left, and marks the clock
/// unsynchronized. Returns the frequency that it leaves.
double take_over_system_clock();

void step_system_clock(Duration step);

/// `frequency` is how much faster than CLOCK_MONOTONIC_RAW to run, as a fraction under a tenth.
void adjust_system_clock(double frequency, const ClockQuality& quality);

}  // namespace meshclock
