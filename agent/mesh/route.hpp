// SPDX-License-Identifier: MIT OR GPL-2.0
// Distance to a reference, without counting to infinity.
#pragma once

#include <cstdint>
#include <vector>

#include "base/units.hpp"

namespace meshclock {

/// All references are one root. Any other is the leader of a group in holdover; lower is better.
constexpr std::uint64_t kReferenceRoot = 0;
constexpr std::uint64_t kUtc = 0;
constexpr unsigned kMaxHops = 4096;

struct Route {
    std::uint64_t root = kReferenceRoot;
    unsigned hops = 0;
    /// The root was alive at this reading of our counter, or later. It serves as Babel's sequence
    /// number does, and compares across references.
    Cycles vouched;
    bool local = false;  ///< The root is a clock that keeps an isolated site's time, and not UTC.

    /// Whether it leads to a clock, and not to a group in holdover.
    [[nodiscard]] bool rooted() const { return root == kReferenceRoot || local; }
    /// Times can be compared only if this is the same. Lower is better.
    [[nodiscard]] std::uint64_t timescale() const { return local ? root : kUtc; }
};

/// A node may lengthen its route only on news from the root that is fresher than any it has passed
/// on. Nothing that came round a loop is, so a group that is cut off finds out.
class Router {
public:
    /// Whether a neighbour's route may be used.
    [[nodiscard]] bool feasible(const Route& offer) const;

    /// Records a route that this node is about to announce.
    void announce(const Route& route);

private:
    std::vector<Route> announced_;  ///< For each root: the last distance and the freshest news.
};

}  // namespace meshclock
