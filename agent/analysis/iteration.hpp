// SPDX-License-Identifier: MIT OR GPL-2.0
// The Classless Time Protocol's distributed iteration, as the paper gives it.
#pragma once

#include <vector>

#include "analysis/offset_graph.hpp"

namespace meshclock::ctp {

/// The weighted sum of the squared residuals. With unit weights it is the paper's equation 3, less
/// a constant factor.
double objective(const OffsetGraph& graph, const Offsets& offsets);

/// Where the paper starts: the references at their offsets, and every clock that can reach one
/// taken to be right.
Offsets unadjusted(const OffsetGraph& graph);

/// One round: every node at once moves to the weighted mean of what its links say of it.
/// References stay at their offsets. Returns the largest move.
double iterate(const OffsetGraph& graph, Offsets& offsets);

/// One round in which only some nodes take part.
double iterate(const OffsetGraph& graph, Offsets& offsets, const std::vector<bool>& moving);

}  // namespace meshclock::ctp
