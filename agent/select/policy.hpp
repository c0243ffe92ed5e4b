// SPDX-License-Identifier: MIT OR GPL-2.0
// Every threshold of the selection. docs/reliability.md gives the rules.
#pragma once

#include <cstdint>

#include "base/units.hpp"

namespace meshclock {

struct Policy {
    // The first three are the operator's settings, and the fourth is what the host knows.

    /// A jump of one source that no other confirms is refused beyond this. A pause of this host
    /// looks the same, so the default is longer than most pauses, and shorter than a wrong year.
    Duration max_jump = 720h;
    /// A source that was refused or outvoted, and is the only one left, is followed after this.
    Duration refuse_for = 24h;
    /// The bound stays true if this many sources claim too tight a bound that overlaps the others.
    /// Without it the number is 1, but a server that the operator named is believed by itself.
    std::optional<unsigned> liars{};
    /// A time that is known to have passed.
    Timestamp floor{};

    /// The first time waits this many polls for sources that may yet answer, and no more than so
    /// many seconds. That outlasts a lost packet, and the skew between hosts that boot together.
    double start_polls = 3;
    double start_seconds = 6;

    /// A suspect that nobody has ruled out after this many replies is believed. A peer that has the
    /// same doubt needs about four to settle it, and packets get lost.
    std::uint64_t replies_to_believe = 8;
    /// Each alarm widens the bound, so a source that has raised this many is no longer heeded...
    unsigned alarms = 3;
    /// ...until it has agreed this many times in a row. That also pardons an outvoted source.
    unsigned replies_to_pardon = 16;
    /// A bound that is suddenly this many times wider comes from sources that are in doubt. It
    /// would hide a jump, so contradictions are still judged by the older one.
    double sudden_widening = 16;
    /// A clock that is further than this outside its bound is given up and stepped. That is what
    /// the fastest slew removes in 100 s, and until it has, the published bound stays as wide.
    Duration longest_slew = 8s;

    /// A claim that cannot be true is reported after this many replies in a row. A fault of either
    /// counter can make one or two honest claims look false.
    unsigned replies_to_dispute = 8;
    /// A peer that alone claims a shorter route must agree for this many replies first. Routes are
    /// still being found for as many polls after a start, so there is no trial then.
    unsigned replies_of_trial = 32;

    /// Beyond this many standard deviations from the others, a source pulls the less the further
    /// out it is. Honest links hardly get there, so the solution stays that of least squares.
    double deviations_of_full_pull = 6;
    /// A steady miss is an asymmetry that least squares should share out. A source gets its full
    /// pull back over about this many replies, which is longer than a route takes to settle.
    double replies_to_get_used = 128;
    /// Servers up to this many times as far as the nearest are averaged by their noise alone.
    double like_distance = 4;
    /// The rest of a longer way is taken to be lopsided by this share, since nothing can show that
    /// it is not. An asymmetry that is spread evenly between its limits would have 0.58.
    double asymmetry = 0.5;
};

}  // namespace meshclock
