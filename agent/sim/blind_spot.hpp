// SPDX-License-Identifier: MIT OR GPL-2.0
// The window after a fault of the counter in which a host cannot know that its bound is false.
// It is judged from true time and the packets alone, never from what the agent makes of them.
#pragma once

#include <algorithm>
#include <cstdint>
#include <optional>

#include "base/units.hpp"

namespace meshclock::sim {

class BlindSpot {
public:
    enum class Excuse : std::uint8_t {
        none,
        unseen,    ///< No true answer has come to a request that was sent after the fault.
        unproved,  ///< Every one that has come fitted the false bound.
    };

    explicit BlindSpot(Duration poll) : poll_(poll) {}

    /// The counter has failed, and is sound again at `over`. Or a reply came from a host in its own
    /// blind spot, with a false bound that fitted ours.
    void open(Duration over) {
        excuse_ = Excuse::unseen;
        since_ = std::max(since_, over);
        sound_since_.reset();
    }

    /// A true answer has been taken. The window ends if that contradicted the bound. It also ends
    /// once the bound has been sound, in time and rate, after each answer of a whole poll. For
    /// less than that it can be sound by luck, while it still rests on exchanges from before.
    void on_answer(Duration asked, bool contradicted, bool sound) {
        if (excuse_ == Excuse::none || asked < since_) {
            return;
        }
        sound_since_ = sound ? sound_since_.value_or(asked) : std::optional<Duration>{};
        const bool over = contradicted || asked - sound_since_.value_or(asked) >= poll_;
        excuse_ = over ? Excuse::none : Excuse::unproved;
    }

    [[nodiscard]] Excuse excuse() const { return excuse_; }

private:
    Duration poll_;
    std::optional<Duration> sound_since_;
    Excuse excuse_ = Excuse::none;
    Duration since_{};
};

}  // namespace meshclock::sim
