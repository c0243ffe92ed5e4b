// SPDX-License-Identifier: MIT OR GPL-2.0
// A bound on fleet time, or on one anchor's clock, and the limits by which it ages.
#pragma once

#include <meshclock/page.h>

#include <span>

#include "bound/bound.hpp"

namespace meshclock {

/// Fleet time takes every counter to stay this near its nominal rate, drift and all.
constexpr double kFleetTolerance = kNominalTolerance + 50e-6;
/// An anchor clock stays this near its counter's nominal rate, which is enough to follow UTC.
constexpr double kMostAnchorRate = 600e-6;
/// Where no lease holds, a bound ages by this much each way. Readers of the page do the same.
constexpr double kUnleasedDrift = 1.0 / (1U << MESHCLOCK_FLEET_DRIFT_SHIFT);
/// What that leaves over. Fleet time could move by this much more, and no bound would be false.
constexpr double kSpareRate = 250e-6;
static_assert(kMostAnchorRate + 2 * kFleetTolerance + kSpareRate < 0.999 * kUnleasedDrift);

/// Covers the rounding of an anchor clock, which is set on a whole nanosecond whenever it is
/// steered.
constexpr Duration kLeaseRounding = 20ns;

/// The bound's own periods hold until the lease ends. It says nothing of the time before its
/// anchor.
struct LeasedBound {
    Bound bound;
    Cycles until;
    Period nominal;

    static LeasedBound unleased(Cycles anchor, Interval interval, Period nominal);

    [[nodiscard]] bool leased_at(Cycles counter) const { return counter < until; }

    /// The same, anchored at `now`, which is not before the present anchor.
    [[nodiscard]] LeasedBound aged_to(Cycles now) const;
    [[nodiscard]] Interval at(Cycles now) const { return aged_to(now).bound.interval; }
};

/// What the bounds on some of `anchors` clocks prove of the median of all: the values that a
/// majority have certainly passed, and have certainly not reached. All must have one anchor.
std::optional<LeasedBound> median_of(std::span<LeasedBound> clocks, std::size_t anchors);

}  // namespace meshclock
