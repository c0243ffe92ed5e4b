// SPDX-License-Identifier: MIT OR GPL-2.0
#pragma once

#include <cstdint>

#include "bound/bound.hpp"
#include "clock/raw_timescale.hpp"
#include "node/config.hpp"
#include "server/reply_log.hpp"
#include "source/leaps.hpp"

namespace meshclock {

/// What the parts of one node know about it.
struct Self {
    NodeConfig config;
    std::uint64_t incarnation = 0;  ///< Random, and never zero. A restart draws a new one.
    RawTimescale raw;
    ReplyLog replies;
    std::uint64_t last_ticket = 0;
    std::vector<Address> fleet{};  ///< Sorted: all that the peers' names gave. They are served.
    Leaps leaps{};
    /// How far a new link must allow the counter to be from its nominal rate.
    double tolerance = kNominalTolerance;
};

}  // namespace meshclock
