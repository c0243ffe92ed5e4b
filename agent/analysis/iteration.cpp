// SPDX-License-Identifier: MIT OR GPL-2.0
#include "analysis/iteration.hpp"

#include <algorithm>
#include <cmath>

namespace meshclock::ctp {

double objective(const OffsetGraph& graph, const Offsets& offsets) {
    double sum = 0;
    for (const Link& link : graph.links) {
        const double left = residual(link, offsets).value_or(0);
        sum += link.weight * left * left;
    }
    return sum;
}

Offsets unadjusted(const OffsetGraph& graph) {
    Offsets offsets(graph.nodes);
    const Tree tree = shortest_paths(graph);
    for (const std::size_t node : tree.order) {
        offsets[node] = 0;
    }
    for (const Reference& reference : graph.references) {
        offsets[reference.node] = reference.offset;
    }
    return offsets;
}

double iterate(const OffsetGraph& graph, Offsets& offsets) {
    return iterate(graph, offsets, std::vector<bool>(graph.nodes, true));
}

double iterate(const OffsetGraph& graph, Offsets& offsets, const std::vector<bool>& moving) {
    for (const Reference& reference : graph.references) {
        offsets[reference.node] = reference.offset;
    }
    std::vector<double> pull(graph.nodes);
    std::vector<double> weight(graph.nodes);
    for (const Link& link : graph.links) {
        if (const std::optional<double> left = residual(link, offsets)) {
            pull[link.to] += link.weight * *left;
            pull[link.from] -= link.weight * *left;
            weight[link.to] += link.weight;
            weight[link.from] += link.weight;
        }
    }
    for (const Reference& reference : graph.references) {
        weight[reference.node] = 0;
    }
    double largest = 0;
    for (std::size_t node = 0; node < graph.nodes; ++node) {
        std::optional<double>& offset = offsets[node];
        if (offset && moving[node] && weight[node] > 0) {
            const double move = pull[node] / weight[node];
            *offset += move;
            largest = std::max(largest, std::abs(move));
        }
    }
    return largest;
}

}  // namespace meshclock::ctp
