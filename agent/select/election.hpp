// SPDX-License-Identifier: MIT OR GPL-2.0
// The inside of select(): the sources that give a time, as its steps pass them on.
#pragma once

#include <algorithm>

#include "select/select.hpp"

namespace meshclock {

struct Voter {
    const Measurement* source;
    Record* record;
    Verdict* verdict;
    Interval interval;  ///< Its bound, now.
    Route route;        ///< Its own, but for a short cut that is on trial.
    bool fresh;         ///< It has replied since the last selection.

    [[nodiscard]] bool rooted() const { return route.rooted(); }

    /// Returns true, for use with std::erase_if().
    bool tell(Grounds grounds) const {
        verdict->grounds = grounds;
        verdict->state = text_of(grounds.reason).state;
        return true;
    }

    /// With how far its own interval is from another, and how far it could be and still overlap.
    bool tell(Reason reason, const Interval& own, const Interval& other) const {
        return tell({reason, to_seconds(own.middle() - other.middle()),
                     own.half_width() + other.half_width()});
    }
};

/// Each step takes out the voters that it has dealt with.
struct Election {
    std::span<const Measurement> sources;
    const Belief& own;
    const Policy& policy;
    Selection& result;
    const Solution* time;  ///< The node's, unless it has none on the voters' timescale.
    std::vector<Voter> voters{};
    std::vector<Voter>
        advisers{};             ///< They state no error, so they have a part only in the estimate.
    std::size_t untrusted = 0;  ///< How many have been taken out as suspects or outvoted.
    bool contested = false;     ///< Some suspect may be right.

    template <typename Test>
    [[nodiscard]] std::size_t count(Test test) const {
        return std::ranges::count_if(voters, test);
    }

    [[nodiscard]] double seconds_since(Cycles then) const {
        return own.nominal.between(then, own.now);
    }
    [[nodiscard]] bool starting() const { return time == nullptr || own.inherited; }

    /// How many sources have not been heard, and may yet give a time.
    [[nodiscard]] std::size_t awaited() const {
        return std::ranges::count_if(sources, [](const Measurement& source) {
            const Reason reason = source.obstacle.value_or(Grounds{Reason::no_time}).reason;
            return !source.barred && source.bounded &&
                   (reason <= Reason::no_reply || reason == Reason::measuring);
        });
    }
};

// contradictions.cpp

/// Sets each source beside the node's own time, and leaves only the trusted ones.
void judge_contradictions(Election& election);

/// Ends the doubt if the bound now rests only on what was measured after it began.
void settle_doubt(Election& election);

// weights.cpp

/// Limits the pull of sources that are far from the rest, and puts lone short cuts on trial.
void restrain(Election& election);

/// Gives each voter its part in the estimate.
void assign_parts(Election& election);

}  // namespace meshclock
