// SPDX-License-Identifier: MIT OR GPL-2.0
// Which few members of a fleet are a node's peers.
//
// Each of several hashes puts the members in a ring, and a node's peers are the nearest usable
// member on either side of it in each ring. So two nodes that know the same members choose each
// other or not at all, one ring alone keeps them connected, the rings together make a random
// graph of logarithmic depth, and a member that comes or goes moves only its own neighbours.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <span>
#include <utility>
#include <vector>

#include "base/address.hpp"

namespace meshclock {

constexpr std::size_t kDefaultFleetPeers = 6;

/// A member's place in a ring. Agents of all versions must agree on it, so it can never change.
std::uint64_t place_in_ring(const Endpoint& member, std::size_t ring);

class PeerRings {
public:
    /// There is a ring for every two of `peers`. The order of the members does not matter.
    PeerRings(std::span<const Endpoint> members, std::size_t peers);

    /// At most `peers` indices into the members, ascending. `self` need not be a member, and is
    /// never chosen.
    [[nodiscard]] std::vector<std::size_t> choose(
        const Endpoint& self, const std::function<bool(std::size_t)>& usable) const;

private:
    using Ring = std::vector<std::pair<std::uint64_t, std::size_t>>;  ///< Places and members.
    std::vector<Ring> rings_;
};

}  // namespace meshclock
