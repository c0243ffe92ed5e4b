// SPDX-License-Identifier: MIT OR GPL-2.0
#pragma once

#include <span>
#include <vector>

#include "bound/bound.hpp"

namespace meshclock {

/// The size of the largest group of intervals that share a point.
std::size_t largest_group(std::span<const Interval> intervals);

/// Which sources may be right: those in a largest group, if that is a majority. Several groups may
/// be that large, and then not all of these sources agree.
std::vector<bool> check_sources(std::span<const Interval> intervals);

/// What some bounds prove at `now`, if any `liars` of them may be false. With none it is their
/// intersection. There must be more bounds than liars, and all but that many must share a point.
Bound tolerant_bound(std::span<const Bound* const> bounds, std::size_t liars, Cycles now);

}  // namespace meshclock
