// SPDX-License-Identifier: MIT OR GPL-2.0
// The published bound restated as ClockBound's clients want it: an error around some other clock,
// which grows at one rate.
#pragma once

#include <meshclock/page.h>

#include <optional>

#include "base/units.hpp"

namespace meshclock {

/// A clock that is read at one moment, and whose rate may be anywhere in a range from then on.
struct ClaimedClock {
    Cycles now;
    Timestamp time;
    Period shortest;  ///< Of the counter, by that clock.
    Period longest;
};

/// Doubles are seconds of that clock.
struct ErrorClaim {
    Duration error{};
    double drift = 0;     ///< By how much the error grows in a second.
    double lifetime = 0;  ///< For how long the claim holds, with no agent to renew it.
};

/// `formula` must have a time. A client believes a claim for `least_lifetime`, whatever it says.
/// `to_leap` is how far ahead a leap second is, which either the clock or true time will take.
ErrorClaim claim_error(const meshclock_formula& formula, const ClaimedClock& clock,
                       double least_lifetime, std::optional<double> to_leap);

}  // namespace meshclock
