// SPDX-License-Identifier: MIT OR GPL-2.0
// What a walk shows: the nodes beside the central solution, and the links by what their loops miss
// by. Doubles are seconds.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "analysis/mesh_walk.hpp"

namespace meshclock::analysis {

enum class Role : std::uint8_t {
    node,
    silent,  ///< A peer that others name, and that did not answer.
    source,  ///< A server or a reference clock. All of them are taken to give true time.
};

struct MapNode {
    Role role = Role::node;
    std::string name;  ///< No other has the same.
    std::string host;  ///< Its host name, if it answered.
    std::optional<Endpoint> address;
    std::uint64_t incarnation = 0;
    std::string status;  ///< For a source, its kind.
    std::optional<survey::Clock> clock;
    std::optional<FleetSummary> fleet;
    bool complete = true;  ///< All its links were listed.

    /// Its clock less the central solution, over all links and then without those set aside.
    std::optional<double> offset;
    std::optional<double> offset_without_suspects;
    bool relative = false;  ///< No source reaches it, so those are against one node of its group.

    [[nodiscard]] bool is_anchor() const { return fleet && fleet->anchor; }
    [[nodiscard]] std::optional<double> fleet_bound() const {
        return fleet && fleet->has_time() ? std::optional{fleet->bound} : std::nullopt;
    }
};

enum class Finding : std::uint8_t {
    asymmetric,
    wrong,  ///< It misses by more than its round trip could hide, so an end is at fault.
    closes,
    unchecked,
    unmeasured,
};

/// For a link between nodes that has a miss, `from` is the end whose packets take longer.
struct MapLink {
    std::size_t from = 0;
    std::size_t to = 0;
    std::string from_state;  ///< What `to` is to `from`; empty if it does not name it.
    std::string to_state;
    Finding finding = Finding::unmeasured;
    std::optional<double> round_trip;
    std::optional<double> miss;
    double deviation = 0;            ///< Of the miss.
    std::vector<std::size_t> alike;  ///< The links that loops cannot tell from this suspect.

    [[nodiscard]] bool suspect() const {
        return finding == Finding::asymmetric || finding == Finding::wrong;
    }
    /// How much longer the way out takes than the way back.
    [[nodiscard]] std::optional<double> asymmetry() const {
        return miss && finding != Finding::wrong ? std::optional{2 * *miss} : std::nullopt;
    }
};

struct MeshMap {
    std::optional<Timestamp> time;  ///< The instant to which everything was brought.
    std::vector<MapNode> nodes;     ///< Sources, nodes by their hops, then the silent.
    std::vector<MapLink> links;     ///< The worst first.
    bool cut_short = false;
};

MeshMap map_mesh(const Walk& walk);

}  // namespace meshclock::analysis
