// SPDX-License-Identifier: MIT OR GPL-2.0
// Decides, when a source contradicts the node's time, whether the source or our counter is at
// fault. A counter that jumps moves every source alike, so the other sources are the witnesses.
// docs/reliability.md gives the rules.
#pragma once

#include <optional>
#include <span>

#include "source/witness.hpp"

namespace meshclock {

/// The time that the node has, or last had.
struct Held {
    enum class Kind {
        solved,   ///< By this agent, which claims it.
        resumed,  ///< An earlier agent's, which readers still see.
        given_up,
    };
    Kind kind = Kind::solved;
    TimeLine line;
    Bound bound;
    Route route{};
};

/// A source in doubt serves a bound that takes in any jump, and so vouches for neither time.
bool suddenly_wider(const Interval& interval, const Interval& held);

class JumpWatch {
public:
    struct Finding {
        bool alarm = false;   ///< A source has just begun to dissent: ask the others.
        bool broken = false;  ///< The time must be given up.
    };

    explicit JumpWatch(const NodeConfig& config) : config_(&config) {}

    /// Rules on each of the sources that now give a time. `unheard` others may yet give one.
    Finding judge(std::span<Witness* const> witnesses, std::size_t unheard, const Held& held,
                  Cycles now);

    /// The time that the dissenters give, while they may be right. The bound must cover it.
    [[nodiscard]] const std::optional<Bound>& rival() const { return rival_; }

private:
    class Hearing;

    const NodeConfig* config_;
    unsigned hops_ = kMaxHops;  ///< From a reference, when there last was one in reach.
    std::optional<Bound> rival_;
    Cycles doubted_;  ///< When the latest of those dissenters began.
};

}  // namespace meshclock
