// SPDX-License-Identifier: MIT OR GPL-2.0
// How far to believe sources whose bounds agree with the majority, but whose other claims may not.
// A small lie cannot be told from an asymmetric path, so its pull is limited instead.
#pragma once

#include <optional>
#include <span>
#include <vector>

#include "source/offer.hpp"

namespace meshclock {

/// One source's, kept from each solution to the next.
struct Credit {
    double restraint = 1;   ///< Divides its weight.
    double usual_miss = 0;  ///< Of the others' median, in seconds.
    bool excluded = false;  ///< Its time is further from the others' than the bounds allow.
    bool disputed = false;  ///< It has been suspect for long enough to be named.
    unsigned hops = 0;      ///< The distance that is granted to it.
    std::optional<Cycles> suspect_since{};
    std::optional<Cycles> on_trial_since{};  ///< It claims a short cut that no other does.
};

struct Claim {
    const Offer* offer = nullptr;
    Credit* credit = nullptr;
};

/// What the node solved last.
struct Footing {
    const SplitTime& time;
    const Bound& bound;
    const Route& route;
    double age = 0;  ///< For how many seconds it has had this root.
};

/// Updates the credit of sources that have the same root as the node.
void assess(std::span<const Claim> claims, const Footing& footing, Cycles now);

}  // namespace meshclock
