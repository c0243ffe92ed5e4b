// SPDX-License-Identifier: MIT OR GPL-2.0
#include "analysis/solution.hpp"

#include <algorithm>
#include <cmath>

#include "analysis/central.hpp"
#include "analysis/iteration.hpp"
#include "base/text.hpp"

namespace meshclock::analysis {
namespace {

// Link visits: without --rounds, the distributed method gives up after some tens of seconds.
constexpr std::uint64_t kIterationBudget = 2'000'000'000;

/// The graph's weights and shape. Its offsets are left to be filled in.
ctp::OffsetGraph graph_of(const Measurements& measurements, const SolveSettings& settings,
                          std::vector<SolvedLink>& links) {
    ctp::OffsetGraph graph;
    graph.nodes = measurements.names().size();
    for (const std::size_t node : settings.references) {
        graph.references.push_back({.node = node});
    }
    const bool weighted = std::ranges::any_of(
        measurements.links(), [](const MeasuredLink& link) { return link.variance.has_value(); });
    for (const MeasuredLink& link : measurements.links()) {
        if (weighted && !link.variance) {
            throw measurements.error(
                link.line, "this link has no variance, but others do; give one to all, or to none");
        }
        if (const auto measured = link.filter.result()) {
            links.push_back({link.from, link.to, *measured});
            graph.links.push_back({link.from, link.to, 0, 1 / link.variance.value_or(1)});
        }
    }
    return graph;
}

/// The part of each offset that is kept in integers: what the shortest path alone says.
std::vector<Duration> whole_parts(const ctp::Tree& tree, const std::vector<SolvedLink>& links,
                                  const Measurements& measurements) {
    std::vector<Duration> whole(tree.hops.size());
    for (const std::size_t node : tree.order) {
        if (tree.hops[node] > 0) {
            const SolvedLink& link = links[tree.uplink[node]];
            whole[node] = link.to == node ? whole[link.from] + link.measured.offset
                                          : whole[link.to] - link.measured.offset;
        }
        if (std::chrono::abs(whole[node]) > kLargestOffset) {
            throw std::runtime_error(printable(measurements.names()[node]) +
                                     " is over 95 years from a reference; give times in seconds");
        }
    }
    return whole;
}

ctp::Offsets by_iteration(const ctp::OffsetGraph& graph, const SolveSettings& settings,
                          Solution& solution) {
    // A slow mode hides a million times its own last move, so stop only near a double's limit.
    double tolerance = 1e-16;
    for (const ctp::Link& link : graph.links) {
        tolerance = std::max(tolerance, 1e-14 * std::abs(link.offset));
    }
    const std::uint64_t rounds =
        settings.rounds.value_or(kIterationBudget / (graph.links.size() + graph.nodes + 100));
    ctp::Offsets offsets = ctp::unadjusted(graph);
    solution.solver = "iteration";
    solution.converged = false;
    for (; !solution.converged && solution.iterations < rounds; ++solution.iterations) {
        solution.converged = ctp::iterate(graph, offsets) <= tolerance;
    }
    return offsets;
}

ctp::Offsets centrally(const ctp::OffsetGraph& graph, Solution& solution) {
    ctp::CentralSolution central = ctp::solve_central(graph);
    solution.solver = central.solver == ctp::Solver::cholesky ? "cholesky" : "conjugate_gradients";
    solution.iterations = central.iterations;
    return std::move(central.offsets);
}

}  // namespace

Solution solve(const Measurements& measurements, const SolveSettings& settings) {
    Solution solution;
    ctp::OffsetGraph graph = graph_of(measurements, settings, solution.links);
    const ctp::Tree tree = ctp::shortest_paths(graph);
    const std::vector<Duration> whole = whole_parts(tree, solution.links, measurements);
    for (std::size_t i = 0; i < graph.links.size(); ++i) {
        const SolvedLink& link = solution.links[i];
        if (tree.hops[link.from] != ctp::kCutOff) {
            graph.links[i].offset =
                to_seconds(link.measured.offset - (whole[link.to] - whole[link.from]));
        }
    }

    const ctp::Offsets rest =
        settings.distributed ? by_iteration(graph, settings, solution) : centrally(graph, solution);
    solution.nodes.resize(graph.nodes);
    for (const std::size_t node : tree.order) {
        solution.nodes[node] = {tree.hops[node],
                                whole[node] + from_seconds(rest[node].value_or(0))};
    }
    for (std::size_t i = 0; i < graph.links.size(); ++i) {
        solution.links[i].residual = ctp::residual(graph.links[i], rest);
    }
    solution.cut_off = ctp::cut_off_parts(graph);
    return solution;
}

}  // namespace meshclock::analysis
