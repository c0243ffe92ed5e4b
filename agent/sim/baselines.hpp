// SPDX-License-Identifier: MIT OR GPL-2.0
// What other schemes would make of the agents' own link estimates.
#pragma once

#include <array>
#include <cstddef>
#include <optional>
#include <string_view>
#include <vector>

#include "analysis/offset_graph.hpp"
#include "sim/network.hpp"

namespace meshclock::sim {

/// Indexes into arrays of kSchemes.
enum Scheme : std::size_t {
    kMeshclock,  ///< The published clock.
    kOptimum,
    kPaperIteration,
    kHierarchical1,
    kHierarchical2,
    kHierarchical3,
    kSchemes,
};

/// One node's true error under each scheme that can give it a time.
using SchemeErrors = std::array<std::optional<double>, kSchemes>;

class Baselines {
public:
    /// The paper's iteration starts at `release`, from the optimum of that instant. It
    /// would otherwise spend most of a run on its cold start.
    Baselines(std::size_t nodes, Duration release);

    /// By node, for every scheme but kMeshclock. Call it once a poll.
    std::vector<SchemeErrors> evaluate(Network& network);

private:
    struct Snapshot;

    void note_starts(Network& network);
    Snapshot take_snapshot(Network& network) const;
    void advance_iteration(const Snapshot& snapshot, const ctp::Offsets& optimum, Duration now);

    Duration release_;
    std::vector<std::optional<Duration>> started_;
    /// Each raw timescale's lead over true time when first seen. The rest is small enough for a
    /// double.
    std::vector<Duration> origins_;
    ctp::Offsets iterated_offsets_;
    ctp::Offsets iterated_rates_;
    Duration iterated_at_{};
};

}  // namespace meshclock::sim
