// SPDX-License-Identifier: MIT OR GPL-2.0
// Generated networks.
#pragma once

#include <cstddef>
#include <vector>

#include "analysis/offset_graph.hpp"
#include "sim/random.hpp"
#include "sim/scenario.hpp"

namespace meshclock::sim {

/// References first, then `hops` layers of nearly equal size. Every node has a link to the layer
/// before its own; further links join random nodes of the same or adjacent layers.
struct MeshShape {
    std::size_t nodes = 2;  ///< Counting the references.
    std::size_t hops = 1;
    double degree = 0;  ///< The mean. Anything less than a tree's gives a tree.
    std::size_t references = 1;

    static MeshShape chain(std::size_t length) { return {.nodes = length, .hops = length - 1}; }
};

/// Each link leads away from the references, and its offset is zero. Throws std::invalid_argument
/// if no graph has that shape.
ctp::OffsetGraph generate_mesh(const MeshShape& shape, Random& random);

/// Gives an empty scenario a mesh drawn from its seed, with nodes named n0, n1 and so on.
void add_mesh(Scenario& scenario, const MeshShape& shape, const OscillatorSpec& oscillator = {},
              const PathSpec& path = {}, Role reference_role = Role::reference);

/// By node: the links to the nearest reference or server with everything up, or ctp::kCutOff.
std::vector<std::size_t> hops_of(const Scenario& scenario);

/// The same for the nearest anchor, by links between peers.
std::vector<std::size_t> hops_to_anchors(const Scenario& scenario);

}  // namespace meshclock::sim
