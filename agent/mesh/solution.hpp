// SPDX-License-Identifier: MIT OR GPL-2.0
#pragma once

#include "mesh/route.hpp"
#include "mesh/split.hpp"

namespace meshclock {

/// A node's time, as it publishes and serves it.
struct Solution {
    SplitTime time;
    Bound bound;
    Route route;
    std::uint8_t stratum = 0;
    std::uint32_t reference_id = 0;
};

}  // namespace meshclock
