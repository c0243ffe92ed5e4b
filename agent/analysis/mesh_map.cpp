// SPDX-License-Identifier: MIT OR GPL-2.0
#include "analysis/mesh_map.hpp"

#include <algorithm>
#include <numeric>
#include <tuple>

#include "analysis/central.hpp"
#include "analysis/loops.hpp"
#include "analysis/mesh_graph.hpp"

namespace meshclock::analysis {
namespace {

constexpr double kLeastDeviation = 1e-9;
// Beyond this, rounding would defeat the central solver.
constexpr double kWidestDeviationRatio = 1e5;

/// The unknowns: true time, then each node that has a timescale in some measurement.
class Unknowns {
public:
    static constexpr std::size_t kTrueTime = 0;

    explicit Unknowns(const MeshGraph& graph) : of_(graph.map.nodes.size(), kTrueTime) {
        std::vector<unsigned> links(of_.size());
        for (std::size_t k = 0; k < graph.measured.size(); ++k) {
            links[graph.map.links[k].to] += graph.measured[k] ? 1 : 0;
        }
        // A silent node with one link closes no loop, and a walk that is cut short has thousands.
        std::size_t silent = 0;
        for (std::size_t i = 0; i < of_.size(); ++i) {
            const Role role = graph.map.nodes[i].role;
            if (role == Role::silent && (links[i] < 2 || ++silent > kMostNodes / 4)) {
                of_[i].reset();
            } else if (role != Role::source) {
                of_[i] = count_++;
            }
        }
    }

    [[nodiscard]] std::size_t count() const { return count_; }
    [[nodiscard]] const std::optional<std::size_t>& of(std::size_t node) const { return of_[node]; }

private:
    std::vector<std::optional<std::size_t>> of_;
    std::size_t count_ = 1;
};

/// A measured link between two unknowns.
struct Edge {
    std::size_t link = 0;
    std::size_t from = 0;
    std::size_t to = 0;
    MeshGraph::Measured measured;
    bool set_aside = false;
};

std::vector<Edge> edges_of(const MeshGraph& graph, const Unknowns& unknowns) {
    std::vector<Edge> edges;
    for (std::size_t k = 0; k < graph.measured.size(); ++k) {
        const auto from = unknowns.of(graph.map.links[k].from);
        const auto to = unknowns.of(graph.map.links[k].to);
        if (graph.measured[k] && from && to) {
            edges.push_back({k, *from, *to, *graph.measured[k]});
        }
    }
    return edges;
}

struct Solution {
    ctp::Offsets offsets;
    std::vector<bool> relative;
};

/// With the agents' own weights, and the sources that they use. A group that no source reaches is
/// tied to the clock of the node that it follows.
Solution solve(const MeshGraph& graph, const Unknowns& unknowns, const std::vector<Edge>& edges) {
    double least = kLeastDeviation;
    for (const Edge& edge : edges) {
        least = std::max(least, edge.measured.deviation / kWidestDeviationRatio);
    }
    ctp::OffsetGraph problem{unknowns.count(), {}, {{Unknowns::kTrueTime, 0}}};
    for (const Edge& edge : edges) {
        if (!edge.set_aside && (edge.to != Unknowns::kTrueTime || edge.measured.in_use)) {
            const double deviation = std::max(edge.measured.deviation, least);
            problem.links.push_back(
                {edge.from, edge.to, edge.measured.offset, 1 / (deviation * deviation)});
        }
    }
    std::vector<std::pair<unsigned, double>> claims(unknowns.count(), {~0U, 0});
    for (std::size_t i = 0; i < graph.published.size(); ++i) {
        if (const auto& clock = graph.map.nodes[i].clock; clock && graph.published[i]) {
            claims[unknowns.of(i).value_or(0)] = {clock->hops, -*graph.published[i]};
        }
    }
    std::vector<bool> relative(unknowns.count());
    for (const std::vector<std::size_t>& part : ctp::cut_off_parts(problem)) {
        const std::size_t leader =
            std::ranges::min(part, {}, [&](std::size_t member) { return claims[member].first; });
        problem.references.push_back({leader, claims[leader].second});
        for (const std::size_t member : part) {
            relative[member] = true;
        }
    }
    return {ctp::solve_central(problem).offsets, relative};
}

std::vector<ctp::Misclosure> check(const MeshMap& map, const std::vector<Edge>& edges,
                                   const Solution& solution) {
    std::vector<ctp::MeasuredLink> links;
    for (const Edge& edge : edges) {
        // Taking out any solution leaves the loops as they are, and keeps the numbers small.
        const auto left =
            ctp::residual({edge.from, edge.to, edge.measured.symmetric}, solution.offsets);
        links.push_back({edge.from, edge.to, left.value_or(0), edge.measured.noise});
        if (edge.to != Unknowns::kTrueTime) {
            links.back().largest_error = map.links[edge.link].round_trip.value_or(0) / 2;
        }
    }
    return ctp::check_loops(solution.offsets.size(), links);
}

void note_finding(MapLink& link, const ctp::Misclosure& found, bool between_nodes) {
    link.miss = found.miss;
    link.deviation = found.deviation;
    const double miss = found.miss.value_or(0);
    const bool explained = std::abs(miss) <= link.round_trip.value_or(0) / 2 + 5 * found.deviation;
    if (found.suspect) {
        link.finding = explained ? Finding::asymmetric : Finding::wrong;
    } else {
        link.finding = found.miss ? Finding::closes : Finding::unchecked;
    }
    if (between_nodes && miss < 0) {
        std::swap(link.from, link.to);
        std::swap(link.from_state, link.to_state);
        link.miss = -miss;
    }
}

std::vector<MapLink> ranked(const MeshMap& map, const std::vector<Edge>& edges,
                            const std::vector<ctp::Misclosure>& found) {
    const std::vector<std::size_t> order = ctp::rank_links(found);
    std::vector<MapLink> links;
    std::vector<bool> taken(map.links.size());
    for (const std::size_t k : order) {
        taken[edges[k].link] = true;
        MapLink link = map.links[edges[k].link];
        note_finding(link, found[k], edges[k].to != Unknowns::kTrueTime);
        for (std::size_t rank = 0; found[k].suspect && rank < order.size(); ++rank) {
            const ctp::Misclosure& other = found[order[rank]];
            if (order[rank] != k && other.suspect && other.set_aside == found[k].set_aside) {
                link.alike.push_back(rank);
            }
        }
        links.push_back(std::move(link));
    }
    for (std::size_t k = 0; k < map.links.size(); ++k) {
        if (!taken[k]) {
            MapLink& link = links.emplace_back(map.links[k]);
            link.finding = link.round_trip ? Finding::unchecked : Finding::unmeasured;
        }
    }
    std::stable_partition(links.begin(), links.end(),
                          [](const MapLink& link) { return link.finding != Finding::unmeasured; });
    return links;
}

void sort_nodes(MeshMap& map) {
    std::vector<std::size_t> order(map.nodes.size());
    std::iota(order.begin(), order.end(), 0);
    std::ranges::sort(order, {}, [&](std::size_t i) {
        const MapNode& node = map.nodes[i];
        return std::tuple{node.role != Role::source, node.role, node.clock ? node.clock->hops : ~0U,
                          node.name.size(), std::string_view{node.name}};
    });
    std::vector<std::size_t> place(order.size());
    std::vector<MapNode> nodes;
    for (const std::size_t i : order) {
        place[i] = nodes.size();
        nodes.push_back(std::move(map.nodes[i]));
    }
    map.nodes = std::move(nodes);
    for (MapLink& link : map.links) {
        link.from = place[link.from];
        link.to = place[link.to];
    }
}

}  // namespace

MeshMap map_mesh(const Walk& walk) {
    MeshGraph graph = join_walk(walk);
    const Unknowns unknowns(graph);
    std::vector<Edge> edges = edges_of(graph, unknowns);
    const Solution all = solve(graph, unknowns, edges);
    const std::vector<ctp::Misclosure> found = check(graph.map, edges, all);
    for (std::size_t k = 0; k < edges.size(); ++k) {
        edges[k].set_aside = found[k].suspect && found[k].set_aside == k;
    }
    const Solution sound = solve(graph, unknowns, edges);

    MeshMap& map = graph.map;
    for (std::size_t i = 0; i < map.nodes.size(); ++i) {
        if (const auto unknown = unknowns.of(i); unknown && graph.published[i]) {
            MapNode& node = map.nodes[i];
            node.relative = all.relative[*unknown];
            node.offset = *graph.published[i] + all.offsets[*unknown].value_or(0);
            if (sound.relative[*unknown] == node.relative) {
                node.offset_without_suspects =
                    *graph.published[i] + sound.offsets[*unknown].value_or(0);
            }
        }
    }
    map.links = ranked(map, edges, found);
    sort_nodes(map);
    return std::move(map);
}

}  // namespace meshclock::analysis
