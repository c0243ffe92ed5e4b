// SPDX-License-Identifier: MIT OR GPL-2.0
// The problem of Gurewitz, Cidon and Sidi's Classless Time Protocol: clocks, and measurements of
// the differences between them. A clock's offset is its reading less true time, so the adjustment
// that the paper calls τ is minus the offset.
#pragma once

#include <cstddef>
#include <limits>
#include <optional>
#include <vector>

namespace meshclock::ctp {

struct Link {
    std::size_t from = 0;
    std::size_t to = 0;
    double offset = 0;  ///< The clock of `to` less the clock of `from`.
    double weight = 1;  ///< One over the variance. Equal weights give the paper's problem.
};

/// A node whose offset is known.
struct Reference {
    std::size_t node = 0;
    double offset = 0;
};

struct OffsetGraph {
    std::size_t nodes = 0;
    std::vector<Link> links;
    std::vector<Reference> references;
};

/// By node. One that no path joins to a reference has no offset.
using Offsets = std::vector<std::optional<double>>;

constexpr std::size_t kCutOff = std::numeric_limits<std::size_t>::max();

/// The shortest paths from every node to its nearest reference.
struct Tree {
    std::vector<std::size_t> order;   ///< The nodes that have such a path, nearest first.
    std::vector<std::size_t> hops;    ///< By node; kCutOff where there is no path.
    std::vector<std::size_t> uplink;  ///< By node: the path's first link, if it has one.
};

Tree shortest_paths(const OffsetGraph& graph);

/// The connected groups of nodes that no path joins to a reference.
std::vector<std::vector<std::size_t>> cut_off_parts(const OffsetGraph& graph);

/// The part of a link's measurement that `offsets` leave unexplained.
std::optional<double> residual(const Link& link, const Offsets& offsets);

}  // namespace meshclock::ctp
