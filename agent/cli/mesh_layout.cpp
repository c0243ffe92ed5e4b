// SPDX-License-Identifier: MIT OR GPL-2.0
// Zheng, Pawar and Goodman's graph drawing by stochastic gradient descent.
#include "cli/mesh_layout.hpp"

#include <algorithm>

#include "sim/random.hpp"

namespace meshclock::cli {
namespace {

// In a larger graph, each node keeps its distance from only this many others.
constexpr std::size_t kMostLandmarks = 500;
constexpr int kRounds = 30;
constexpr double kLastStep = 0.03;

struct Spring {
    std::size_t a;
    std::size_t b;
    double length;
};

std::vector<Spring> springs_of(ctp::OffsetGraph& graph) {
    std::vector<Spring> springs;
    const std::size_t stride = graph.nodes / kMostLandmarks + 1;
    for (std::size_t a = 0; a < graph.nodes; a += stride) {
        graph.references = {{a}};
        const ctp::Tree tree = ctp::shortest_paths(graph);
        const std::size_t apart = tree.hops[tree.order.back()] + 2;
        for (std::size_t b = 0; b < graph.nodes; ++b) {
            if (tree.hops[b] > 1 && (b > a || b % stride != 0)) {
                springs.push_back({a, b, static_cast<double>(std::min(tree.hops[b], apart))});
            }
        }
    }
    for (const ctp::Link& link : graph.links) {
        springs.push_back({link.from, link.to, 1});
    }
    return springs;
}

/// Turns the drawing so that it is widest from left to right, and stretches it to the unit square.
void fit_square(std::vector<Point>& places) {
    Point middle;
    for (const Point place : places) {
        middle += place / static_cast<double>(places.size());
    }
    Point squares;
    for (const Point place : places) {
        squares += (place - middle) * (place - middle);
    }
    Point turn = std::polar(1.0, -std::arg(squares) / 2);
    turn *= ((places[0] - middle) * turn).real() > 0 ? -1 : 1;
    Point low;
    Point high;
    for (Point& place : places) {
        place = (place - middle) * turn;
        low = {std::min(low.real(), place.real()), std::min(low.imag(), place.imag())};
        high = {std::max(high.real(), place.real()), std::max(high.imag(), place.imag())};
    }
    // A chain stays a line.
    const double width = std::max((high - low).real(), 1.0);
    const double height = std::max((high - low).imag(), width / 2);
    for (Point& place : places) {
        place -= (low + high) / 2.0;
        place = {0.5 + place.real() / width, 0.5 + place.imag() / height};
    }
}

}  // namespace

std::vector<Point> lay_out(ctp::OffsetGraph graph) {
    sim::Random random(1);
    std::vector<Spring> springs = springs_of(graph);
    std::vector<Point> places(graph.nodes);
    for (Point& place : places) {
        place = {random.uniform(), random.uniform()};
    }
    double first_step = 1;
    for (const Spring& spring : springs) {
        first_step = std::max(first_step, spring.length * spring.length);
    }
    for (int round = 0; round <= kRounds; ++round) {
        const double step = first_step * std::pow(kLastStep / first_step, 1.0 * round / kRounds);
        for (std::size_t i = 0; i < springs.size(); ++i) {
            std::swap(springs[i], springs[i + random.below(springs.size() - i)]);
            const auto [a, b, length] = springs[i];
            const Point gap = places[a] - places[b];
            const double slack = 1 - length / std::max(std::sqrt(std::norm(gap)), 1e-9);
            const Point move = gap * (slack * std::min(step / (length * length), 1.0) / 2);
            places[a] -= move;
            places[b] += move;
        }
    }
    if (!places.empty()) {
        fit_square(places);
    }
    return places;
}

}  // namespace meshclock::cli
