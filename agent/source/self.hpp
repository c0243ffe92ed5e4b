// SPDX-License-Identifier: MIT OR GPL-2.0
#pragma once

#include "bound/bound.hpp"
#include "clock/raw_timescale.hpp"
#include "source/config.hpp"

namespace meshclock {

/// What the parts of one node know about it. Only the node itself changes it.
struct Self {
    NodeConfig config;
    std::uint64_t incarnation = 0;  ///< Random, and never zero. Each start draws a new one.
    RawTimescale raw;
    /// How far a new link must allow the counter to be from its nominal rate.
    double tolerance = kNominalTolerance;
};

}  // namespace meshclock
