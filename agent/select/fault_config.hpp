// SPDX-License-Identifier: MIT OR GPL-2.0
#pragma once

#include "base/units.hpp"

namespace meshclock {

/// How far sources are believed. docs/reliability.md gives the rules.
struct FaultConfig {
    /// A jump of one source that no other confirms is refused beyond this. A pause of this host
    /// looks the same, so the default is longer than most pauses, and shorter than a wrong year.
    Duration max_jump = 720h;
    /// A source that was refused or outvoted, and is the only one left, is followed after this.
    Duration refuse_for = 24h;
    /// The bound stays true if this many sources claim too tight a bound that overlaps the others.
    unsigned liars = 1;
};

}  // namespace meshclock
