// SPDX-License-Identifier: MIT OR GPL-2.0
// The clock restated on CLOCK_MONOTONIC_RAW, for readers that do not know the agent's counter.
#pragma once

#include "host/clock/counter.hpp"

namespace meshclock {

/// `first` and `now` pair the update's counter with CLOCK_MONOTONIC_RAW, which must have run on
/// that counter in between. The bound takes in all that they leave in doubt.
meshclock_update on_monotonic_raw(const meshclock_update& update, const ClockPair& first,
                                  const ClockPair& now);

}  // namespace meshclock
