// SPDX-License-Identifier: MIT OR GPL-2.0
#include "catch.hpp"

#include <algorithm>
#include <cmath>

#include "analysis/central.hpp"
#include "analysis/iteration.hpp"
#include "analysis/minimum_filter.hpp"
#include "sim/hierarchical.hpp"
#include "sim/topology.hpp"

namespace meshclock::ctp {
namespace {

/// Links that contradict each other, with weights over two decades.
OffsetGraph noisy_graph(const sim::MeshShape& shape, sim::Random& random) {
    OffsetGraph graph = sim::generate_mesh(shape, random);
    for (Link& link : graph.links) {
        link.offset = random.uniform(-10, 10);
        link.weight = std::pow(10, random.uniform(-1, 1));
    }
    for (Reference& reference : graph.references) {
        reference.offset = random.uniform(-1, 1);
    }
    return graph;
}

OffsetGraph small_graph(sim::Random& random) {
    return noisy_graph({.nodes = 20 + random.below(20),
                        .hops = 1 + random.below(5),
                        .degree = random.uniform(1, 5),
                        .references = 1 + random.below(3)},
                       random);
}

double largest_difference(const Offsets& a, const Offsets& b) {
    double largest = 0;
    for (std::size_t node = 0; node < a.size(); ++node) {
        largest = std::max(largest, std::abs(a[node].value() - b[node].value()));
    }
    return largest;
}

TEST_CASE("a clock that is ahead gets a positive offset, from the paper's two differences") {
    // Node 1 is 7 s ahead, and a packet takes 2 s. It leaves node 0 at 100 and is returned at once.
    MinimumFilter filter;
    filter.add_outward(109s - 100s);
    filter.add_return(104s - 109s);
    const MinimumFilter::Result link = filter.result().value();
    CHECK(link.offset == 7s);
    CHECK(link.round_trip == 4s);

    const OffsetGraph graph{2, {{0, 1, to_seconds(link.offset)}}, {{0}}};
    CHECK(solve_central(graph).offsets[1].value() == Approx(7));
    Offsets offsets = unadjusted(graph);
    iterate(graph, offsets);
    // Node 1's adjustment is (ΔT10 - ΔT01) / 2 = -7, which takes it back.
    CHECK(offsets[1].value() == Approx(7));
}

TEST_CASE("the filter takes each direction's minimum from whichever packet had it") {
    MinimumFilter filter;
    for (const Duration outward : {3s, 4s, 9s}) {
        filter.add_outward(outward);
    }
    CHECK_FALSE(filter.result());
    for (const Duration back : {8s, 2s, 1s}) {
        filter.add_return(back);
    }
    CHECK(filter.result().value().round_trip == 4s);
    CHECK(filter.result().value().offset == 1s);
}

TEST_CASE("a loop's contradiction is shared out by variance") {
    OffsetGraph graph{3, {{0, 1, 1}, {1, 2, 1}, {2, 0, 4}}, {{0}}};
    Offsets offsets = solve_central(graph).offsets;
    CHECK(largest_difference(offsets, {0, -1, -2}) < 1e-12);
    CHECK(objective(graph, offsets) == Approx(12));

    graph.links[2].weight = 0.25;
    offsets = solve_central(graph).offsets;
    CHECK(residual(graph.links[0], offsets).value() == Approx(1));
    CHECK(residual(graph.links[2], offsets).value() == Approx(4));
}

TEST_CASE("a node between two references takes their mean, and moves neither") {
    const OffsetGraph graph{3, {{0, 1, 2}, {2, 1, 3}}, {{0, 0}, {2, 1}}};
    CHECK(largest_difference(solve_central(graph).offsets, {0, 3, 1}) < 1e-12);
}

TEST_CASE("parts that no link joins to a reference are named, and get no offset") {
    const OffsetGraph graph{6, {{4, 2, 1}, {0, 1, 5}, {2, 5, 1}}, {{0}}};
    CHECK(cut_off_parts(graph) == std::vector<std::vector<std::size_t>>{{2, 4, 5}, {3}});
    const Offsets expected{0, 5, {}, {}, {}, {}};
    CHECK(solve_central(graph).offsets == expected);
    Offsets offsets = unadjusted(graph);
    iterate(graph, offsets);
    CHECK(offsets == expected);
}

TEST_CASE("a round never raises the objective, whichever nodes take part") {
    sim::Random random(GENERATE(range(1U, 41U)));
    const OffsetGraph graph = small_graph(random);
    Offsets offsets = unadjusted(graph);
    const double first = objective(graph, offsets);
    for (int round = 0; round < 40; ++round) {
        std::vector<bool> moving(graph.nodes);
        const double share = random.uniform(0, 1.5);
        std::generate(moving.begin(), moving.end(), [&] { return random.chance(share); });
        const double before = objective(graph, offsets);
        iterate(graph, offsets, moving);
        REQUIRE(objective(graph, offsets) <= before + 1e-12 * first);
    }
    CHECK(objective(graph, offsets) < first);
}

TEST_CASE("the paper's iteration ends at the central solution") {
    sim::Random random(GENERATE(range(1U, 41U)));
    const OffsetGraph graph = small_graph(random);
    Offsets offsets = unadjusted(graph);
    for (int round = 0; round < 1'000'000 && iterate(graph, offsets) > 1e-12; ++round) {
    }
    CHECK(largest_difference(offsets, solve_central(graph).offsets) < 1e-7);
}

TEST_CASE("shifting a clock moves its own offset, and no other") {
    sim::Random random(GENERATE(range(1U, 21U)));
    OffsetGraph graph = small_graph(random);
    Offsets expected = solve_central(graph).offsets;
    const std::size_t node = 3 + random.below(graph.nodes - 3);
    const double shift = random.uniform(-1000, 1000);
    for (Link& link : graph.links) {
        link.offset += (link.to == node ? shift : 0) - (link.from == node ? shift : 0);
    }
    expected[node].value() += shift;
    CHECK(largest_difference(solve_central(graph).offsets, expected) < 1e-9);
}

TEST_CASE("each large graph gets the solver that suits it, and the optimum") {
    const auto [shape, solver] = GENERATE(table<sim::MeshShape, Solver>({
        {{.nodes = 5000, .hops = 4, .degree = 6}, Solver::conjugate_gradients},
        {{.nodes = 5000, .hops = 1000, .degree = 6}, Solver::cholesky},
    }));
    sim::Random random(1);
    const OffsetGraph graph = noisy_graph(shape, random);
    CentralSolution solution = solve_central(graph);
    CHECK(solution.solver == solver);
    // Only at the optimum does no node want to move.
    CHECK(iterate(graph, solution.offsets) < 1e-8);
}

TEST_CASE("hierarchical schemes heed only the links toward a reference") {
    // A diamond, with a link across it that they must not use.
    const OffsetGraph graph{4, {{0, 1, 1}, {2, 0, -2}, {1, 2, 50}, {1, 3, 10}, {3, 2, -20}}, {{0}}};
    const std::vector<double> round_trips{5, 5, 1, 4, 3};
    CHECK(sim::follow_nearest(graph, round_trips) == Offsets{0, 1, 2, 22});
    CHECK(sim::average_upstream(graph) == Offsets{0, 1, 2, 16.5});
}

}  // namespace
}  // namespace meshclock::ctp
