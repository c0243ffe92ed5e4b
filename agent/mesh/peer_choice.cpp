// SPDX-License-Identifier: MIT OR GPL-2.0
#include "mesh/peer_choice.hpp"

#include <algorithm>

namespace meshclock {
namespace {

/// One step of SplitMix64, which spreads consecutive addresses evenly.
std::uint64_t mix(std::uint64_t value) {
    value += 0x9e3779b97f4a7c15U;
    value = (value ^ value >> 30U) * 0xbf58476d1ce4e5b9U;
    value = (value ^ value >> 27U) * 0x94d049bb133111ebU;
    return value ^ value >> 31U;
}

}  // namespace

// The scope is left out: an interface's index means nothing to another host.
std::uint64_t place_in_ring(const Endpoint& member, std::size_t ring) {
    std::uint64_t high = 0;
    std::uint64_t low = 0;
    for (std::size_t i = 0; i < 8; ++i) {
        high = high << 8U | member.address.bytes[i];
        low = low << 8U | member.address.bytes[i + 8];
    }
    return mix(mix(mix(mix(ring) ^ high) ^ low) ^ member.port);
}

PeerRings::PeerRings(std::span<const Endpoint> members, std::size_t peers) : rings_(peers / 2) {
    for (std::size_t ring = 0; ring < rings_.size(); ++ring) {
        for (std::size_t member = 0; member < members.size(); ++member) {
            rings_[ring].emplace_back(place_in_ring(members[member], ring), member);
        }
        std::sort(rings_[ring].begin(), rings_[ring].end());
    }
}

std::vector<std::size_t> PeerRings::choose(const Endpoint& self,
                                           const std::function<bool(std::size_t)>& usable) const {
    std::vector<std::size_t> chosen;
    for (std::size_t number = 0; number < rings_.size(); ++number) {
        const Ring& ring = rings_[number];
        const std::uint64_t own = place_in_ring(self, number);
        const auto next = static_cast<std::size_t>(
            std::lower_bound(ring.begin(), ring.end(), Ring::value_type{own, 0}) - ring.begin());
        for (const bool forwards : {true, false}) {
            for (std::size_t step = 0; step < ring.size(); ++step) {
                const auto [place, member] =
                    ring[(next + (forwards ? step : ring.size() - 1 - step)) % ring.size()];
                if (place != own && usable(member)) {
                    chosen.push_back(member);
                    break;
                }
            }
        }
    }
    std::sort(chosen.begin(), chosen.end());
    chosen.erase(std::unique(chosen.begin(), chosen.end()), chosen.end());
    return chosen;
}

}  // namespace meshclock
