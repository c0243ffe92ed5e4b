// SPDX-License-Identifier: MIT OR GPL-2.0
// Decides which sources to believe. docs/reliability.md gives the rules.
#pragma once

#include <optional>
#include <span>
#include <vector>

#include "mesh/solution.hpp"
#include "select/measurement.hpp"
#include "select/policy.hpp"
#include "select/trust.hpp"

namespace meshclock {

/// What the node holds to be so.
struct Belief {
    Cycles now;
    Period nominal{1e-9};
    std::uint64_t incarnation = 1;
    std::optional<Solution> time{};  ///< With the last selection's bound.
    Timestamp clock{};               ///< What readers see now, if there is a time.
    bool inherited = false;          ///< That time is an earlier agent's.
};

/// An open question: whether our counter has failed.
struct Doubt {
    Cycles since;
    Bound rival;  ///< The time, if it has.
};

struct Memory {
    std::vector<Record> records{};
    std::optional<Doubt> doubt{};
    std::optional<Bound> tightest{};        ///< By which contradictions are judged.
    std::optional<Cycles> waiting_until{};  ///< For other sources, before the first time.
    Cycles rooted_since{};                  ///< When the route last led to another root.
    bool ever_rooted = false;
};

struct Verdict {
    SourceState state = SourceState::standby;
    Grounds grounds{};
    bool bears_bound = false;         ///< The bound rests on it.
    std::optional<Neighbour> link{};  ///< Set if it has a part in the estimate.
};

struct Selection {
    std::vector<Verdict> verdicts;  ///< In the order of the sources.
    /// Empty if there is no time to give. While `memory.doubt` is set, publish the hull of both.
    std::optional<Bound> bound{};
    Route route{};
    bool alarm = false;      ///< Every source must be asked again, and its rate measured anew.
    bool disproved = false;  ///< The node's time is false, and it must start over.
    Memory memory{};
};

/// The same arguments always give the same answer, in whatever order the sources are.
Selection select(std::span<const Measurement> sources, const Belief& own, const Memory& before,
                 const Policy& policy);

}  // namespace meshclock
