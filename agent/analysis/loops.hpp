// SPDX-License-Identifier: MIT OR GPL-2.0
// Finds the links whose measurements the rest of the mesh contradicts.
//
// Around a loop, true offsets add up to zero. Least squares spreads what they miss by over the
// whole loop, so each link is instead set against the fit of all the others. The worst is set aside
// and the rest are looked at again, until none stands out: Baarda's data snooping.
#pragma once

#include <cstddef>
#include <limits>
#include <optional>
#include <span>
#include <vector>

namespace meshclock::ctp {

/// In seconds.
struct MeasuredLink {
    std::size_t from = 0;
    std::size_t to = 0;
    double offset = 0;  ///< The clock of `to` less the clock of `from`.
    double noise = 0;   ///< One standard deviation, if the path is symmetric.
    double largest_error = std::numeric_limits<double>::infinity();  ///< Half the round trip.
};

struct Misclosure {
    /// The link's offset less what the other links give, without those set aside. Empty if they
    /// give nothing of use: the link is a bridge, or all its loops pass through a suspect.
    std::optional<double> miss;
    double deviation = 0;  ///< Of the miss, for a link that is like the others.
    bool suspect = false;  ///< The miss is beyond both the noise and what is usual in this mesh.
    /// For a suspect: the link that was set aside for it. Suspects that share it lie on the same
    /// loops, and any one of them may be at fault.
    std::size_t set_aside = 0;
};

/// By link. The time goes with the cube of `nodes`, and the memory with the square.
std::vector<Misclosure> check_loops(std::size_t nodes, std::span<const MeasuredLink> links);

/// The links' indices: the suspects, then the others that have a miss, each by its size.
std::vector<std::size_t> rank_links(std::span<const Misclosure> misclosures);

}  // namespace meshclock::ctp
