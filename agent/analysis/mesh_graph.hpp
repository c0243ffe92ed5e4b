// SPDX-License-Identifier: MIT OR GPL-2.0
// Joins the nodes' answers into one graph, and brings them to one instant.
#pragma once

#include "analysis/mesh_map.hpp"

namespace meshclock::analysis {

/// Every node's raw timescale is counted from its reading at that instant, and true time from
/// MeshMap::time. Doubles are seconds.
struct MeshGraph {
    /// What the link's two ends say together.
    struct Measured {
        double offset = 0;     ///< The raw time of `to` less that of `from`.
        double symmetric = 0;  ///< The same, if the path is taken to be symmetric now.
        double noise = 0;
        double deviation = 0;
        bool in_use = false;
    };

    MeshMap map;                                    ///< Nothing is solved or ranked yet.
    std::vector<std::optional<Measured>> measured;  ///< By link.
    std::vector<std::optional<double>> published;   ///< By node: its clock.
};

MeshGraph join_walk(const Walk& walk);

}  // namespace meshclock::analysis
