// SPDX-License-Identifier: MIT OR GPL-2.0
// The three hierarchical schemes with which Gurewitz, Cidon and Sidi compare their protocol. Each
// node uses only its links to nodes that are one hop nearer a reference.
#pragma once

#include <span>

#include "analysis/offset_graph.hpp"

namespace meshclock::sim {

/// Each node follows the one such link with the shortest round trip. That is Hierarchical-1 where
/// each link was measured by its best exchange, and Hierarchical-2 where each direction was
/// filtered separately.
ctp::Offsets follow_nearest(const ctp::OffsetGraph& graph, std::span<const double> round_trips);

/// Hierarchical-3: each node takes the plain mean over all such links.
ctp::Offsets average_upstream(const ctp::OffsetGraph& graph);

}  // namespace meshclock::sim
