// SPDX-License-Identifier: MIT OR GPL-2.0
// What is remembered of a source from one selection to the next.
#pragma once

#include <cstdint>

#include "base/units.hpp"

namespace meshclock {

enum class Trust : std::uint8_t {
    trusted,   ///< It votes, and may be used.
    suspect,   ///< It or our counter is at fault. It is not used, and the bound covers its time.
    outvoted,  ///< It is at fault. It is not used, and the bound leaves it out.
};

enum class Evidence : std::uint8_t {
    contradicts,  ///< It gives a new time that our bound rules out.
    jumps,        ///< It contradicts its own earlier replies, though not our bound.
    agrees,       ///< Its time overlaps our bound, and its rate has been tested.
    ruled_out,    ///< Enough other sources have shown its time to be false.
    seconded,     ///< It agrees with others that are not trusted, and they outnumber the rest.
    pardoned,     ///< It has agreed for long enough, or nobody has ruled it out for `refuse_for`.
};

struct Transition {
    Trust from;
    Evidence evidence;
    Trust to;
    bool alarm = false;  ///< Our counter may have failed, so all sources are measured again.
};

/// Any other evidence changes nothing.
constexpr Transition kTransitions[] = {
    {Trust::trusted, Evidence::contradicts, Trust::suspect, true},
    {Trust::trusted, Evidence::jumps, Trust::suspect, true},
    {Trust::trusted, Evidence::ruled_out, Trust::outvoted},
    {Trust::suspect, Evidence::contradicts, Trust::suspect, true},
    {Trust::suspect, Evidence::jumps, Trust::suspect, true},
    {Trust::suspect, Evidence::agrees, Trust::trusted},
    {Trust::suspect, Evidence::ruled_out, Trust::outvoted},
    {Trust::outvoted, Evidence::contradicts, Trust::suspect, true},
    {Trust::outvoted, Evidence::jumps, Trust::trusted},
    {Trust::outvoted, Evidence::ruled_out, Trust::outvoted},
    {Trust::outvoted, Evidence::seconded, Trust::suspect},
    {Trust::outvoted, Evidence::pardoned, Trust::trusted},
};

struct Record {
    std::uint64_t key = 0;
    Trust trust = Trust::trusted;
    Cycles since{};             ///< The last transition.
    std::uint64_t replies = 0;  ///< The source's count at the last selection, like the next two.
    std::uint64_t jumps = 0;
    std::uint64_t restarts = 0;
    bool apart = false;     ///< Our bound ruled its time out at the last selection.
    double overslept = 0;   ///< The longest that a poll was overdue, since it was last trusted.
    double usual_miss = 0;  ///< Of the other sources' time, in seconds.
    unsigned alarms = 0;
    // Each of these counts replies in a row.
    unsigned suspected = 0;
    unsigned agreed = 0;
    unsigned disputed = 0;
    unsigned on_trial = 0;

    /// True if that raises an alarm.
    constexpr bool apply(Evidence evidence, Cycles now) {
        for (const Transition& transition : kTransitions) {
            if (transition.from == trust && transition.evidence == evidence) {
                trust = transition.to;
                since = now;
                suspected = 0;
                return transition.alarm;
            }
        }
        return false;
    }
};

}  // namespace meshclock
