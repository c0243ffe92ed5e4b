// SPDX-License-Identifier: MIT OR GPL-2.0
// The window after a fault of the counter in which a host cannot know that its bound is false.
// It is judged from true time and the packets alone, never from what the agent makes of them.
#pragma once

#include <algorithm>
#include <cstdint>

#include "base/units.hpp"

namespace meshclock::sim {

class BlindSpot {
public:
    enum class Excuse : std::uint8_t {
        none,
        unseen,    ///< No true answer has come to a request that was sent after the fault.
        unproved,  ///< Every one that has come fitted the false bound.
    };

    /// The counter has failed, and is sound again at `over`. Or a reply came from a host in its own
    /// blind spot, with a false bound that fitted ours.
    void open(Duration over) {
        excuse_ = Excuse::unseen;
        since_ = std::max(since_, over);
    }

    /// A true answer has been taken. It `settles` the matter if it contradicted the bound, or if
    /// the bound now holds the true time and rate.
    void on_answer(Duration asked, bool settles) {
        if (excuse_ != Excuse::none && asked >= since_) {
            excuse_ = settles ? Excuse::none : Excuse::unproved;
        }
    }

    [[nodiscard]] Excuse excuse() const { return excuse_; }

private:
    Excuse excuse_ = Excuse::none;
    Duration since_{};
};

}  // namespace meshclock::sim
