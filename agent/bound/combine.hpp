// SPDX-License-Identifier: MIT OR GPL-2.0
#pragma once

#include <span>
#include <vector>

#include "bound/bound.hpp"

namespace meshclock {

/// The largest group of intervals that share a point.
struct Agreement {
    std::size_t size = 0;
    Interval
        interval{};  ///< Spans the points that are shared by so many. There may be several groups.
};

Agreement find_agreement(std::span<const Interval> intervals);

/// What some bounds prove at `now`, if any `liars` of them may be false. With none it is their
/// intersection. There must be more bounds than liars, and all but that many must share a point.
Bound tolerant_bound(std::span<const Bound> bounds, std::size_t liars, Cycles now);

}  // namespace meshclock
