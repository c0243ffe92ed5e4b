// SPDX-License-Identifier: MIT OR GPL-2.0
#include "sim/topology.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <stdexcept>
#include <unordered_set>

namespace meshclock::sim {
namespace {

/// The first node of each layer, and then the number of nodes.
std::vector<std::size_t> layer_starts(const MeshShape& shape) {
    if (shape.references == 0 || shape.hops == 0) {
        throw std::invalid_argument("a mesh needs at least one reference and one hop");
    }
    if (shape.nodes < shape.references + shape.hops) {
        throw std::invalid_argument(
            fmt::format("{} nodes cannot fill {} hops; use at least {} nodes, or fewer hops",
                        shape.nodes, shape.hops, shape.references + shape.hops));
    }
    std::vector<std::size_t> starts{0};
    for (std::size_t layer = 0; layer <= shape.hops; ++layer) {
        starts.push_back(shape.references + (shape.nodes - shape.references) * layer / shape.hops);
    }
    return starts;
}

std::size_t links_wanted(const MeshShape& shape, const std::vector<std::size_t>& starts) {
    std::size_t possible = 0;
    for (std::size_t layer = 1; layer <= shape.hops; ++layer) {
        const std::size_t size = starts[layer + 1] - starts[layer];
        possible += size * (starts[layer] - starts[layer - 1]) + size * (size - 1) / 2;
    }
    const auto nodes = static_cast<double>(shape.nodes);
    const auto wanted = static_cast<std::size_t>(std::llround(shape.degree * nodes / 2));
    if (wanted > possible) {
        throw std::invalid_argument(fmt::format(
            "{} nodes in {} hops allow a mean degree of {:.3g} at most; lower the degree",
            shape.nodes, shape.hops, 2 * static_cast<double>(possible) / nodes));
    }
    return wanted;
}

}  // namespace

ctp::OffsetGraph generate_mesh(const MeshShape& shape, Random& random) {
    const std::vector<std::size_t> starts = layer_starts(shape);
    const std::size_t wanted = links_wanted(shape, starts);
    ctp::OffsetGraph graph{.nodes = shape.nodes, .links = {}, .references = {}};
    for (std::size_t node = 0; node < shape.references; ++node) {
        graph.references.push_back({.node = node});
    }

    std::unordered_set<std::size_t> taken;
    const auto join = [&](std::size_t a, std::size_t b) {
        const auto [from, to] = std::minmax(a, b);
        if (from != to && taken.insert(from * shape.nodes + to).second) {
            graph.links.push_back({.from = from, .to = to});
        }
    };
    const auto pick = [&](std::size_t first_layer, std::size_t last_layer) {
        return starts[first_layer] + random.below(starts[last_layer + 1] - starts[first_layer]);
    };
    std::vector<std::size_t> layer_of(shape.nodes);
    for (std::size_t layer = 1; layer <= shape.hops; ++layer) {
        for (std::size_t node = starts[layer]; node < starts[layer + 1]; ++node) {
            layer_of[node] = layer;
            // The references are dealt out in turn, so that none is left unused.
            join(node, layer == 1 ? node % shape.references : pick(layer - 1, layer - 1));
        }
    }
    while (graph.links.size() < wanted) {
        const std::size_t node = pick(1, shape.hops);
        join(node, pick(layer_of[node] - 1, std::min(layer_of[node] + 1, shape.hops)));
    }
    return graph;
}

void add_mesh(Scenario& scenario, const MeshShape& shape, const OscillatorSpec& oscillator,
              const PathSpec& path, Role reference_role) {
    Random random(~scenario.seed);  // Another sequence than that of the run.
    const ctp::OffsetGraph graph = generate_mesh(shape, random);
    for (std::size_t node = 0; node < shape.nodes; ++node) {
        scenario.nodes.push_back({.name = fmt::format("n{}", node),
                                  .role = node < shape.references ? reference_role : Role::node,
                                  .oscillator = oscillator});
    }
    for (const ctp::Link& link : graph.links) {
        scenario.links.push_back({.from = link.from, .to = link.to, .path = path});
    }
}

std::vector<std::size_t> hops_of(const Scenario& scenario) {
    ctp::OffsetGraph graph{.nodes = scenario.nodes.size(), .links = {}, .references = {}};
    for (std::size_t node = 0; node < graph.nodes; ++node) {
        if (scenario.nodes[node].role != Role::node) {
            graph.references.push_back({.node = node});
        }
    }
    for (const LinkSpec& link : scenario.links) {
        graph.links.push_back({.from = link.from, .to = link.to});
    }
    return ctp::shortest_paths(graph).hops;
}

std::vector<std::size_t> hops_to_anchors(const Scenario& scenario) {
    Scenario peers{.nodes = std::vector<NodeSpec>(scenario.nodes.size())};
    std::ranges::copy_if(
        scenario.links, std::back_inserter(peers.links), [&](const LinkSpec& link) {
            return !link.client && scenario.nodes[link.from].role != Role::server &&
                   scenario.nodes[link.to].role != Role::server;
        });
    for (const std::size_t anchor : scenario.anchors) {
        peers.nodes[anchor].role = Role::reference;
    }
    return hops_of(peers);
}

}  // namespace meshclock::sim
