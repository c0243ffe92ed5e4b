// SPDX-License-Identifier: MIT OR GPL-2.0
#pragma once

#include <cstdint>

#include "base/units.hpp"

namespace meshclock {

/// A reference clock showed `time`, in UTC, at some moment between two readings of the counter.
struct RefclockSample {
    Cycles before;
    Timestamp time;
    Cycles after;
    Duration error{};       ///< How wrong the clock may be.
    std::uint8_t leap = 0;  ///< As NTP's leap indicator: 1 to insert a second, 2 to delete one.
    bool bounded = true;    ///< If not, `error` is only that of reading the clock.
};

}  // namespace meshclock
