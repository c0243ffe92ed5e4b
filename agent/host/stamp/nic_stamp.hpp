// SPDX-License-Identifier: MIT OR GPL-2.0
#pragma once

#include "base/units.hpp"

namespace meshclock {

/// Which packets the NICs are asked to stamp.
enum class NicUse { none, arrivals, both_ways };

/// The time at which a frame began, on the clock of the NIC that it crossed.
struct NicStamp {
    Timestamp time;
    int interface = 0;  ///< Its index.

    friend bool operator<(const NicStamp& a, const NicStamp& b) { return a.time < b.time; }
};

}  // namespace meshclock
