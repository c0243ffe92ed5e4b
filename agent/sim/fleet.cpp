// SPDX-License-Identifier: MIT OR GPL-2.0
#include "sim/fleet.hpp"

#include <fmt/format.h>

#include <cmath>
#include <stdexcept>

#include "sim/random.hpp"

namespace meshclock::sim {

void add_fleet(Scenario& scenario, const FleetShape& shape, const OscillatorSpec& oscillator,
               const PathSpec& path, Role reference_role) {
    const auto live =
        static_cast<std::size_t>(std::llround(static_cast<double>(shape.nodes) * (1 - shape.dead)));
    if (shape.references == 0 || live <= shape.references) {
        throw std::invalid_argument("a fleet needs a reference, and a live node that is none");
    }
    if (shape.peers == 0 || shape.peers % 2 != 0) {
        throw std::invalid_argument("a fleet's peers come in pairs; give an even number");
    }
    // The hash scatters the addresses, so the first are as good a sample as any.
    const auto first = static_cast<std::uint32_t>(Random(~scenario.seed).below(1U << 31U));
    std::vector<Endpoint> members;
    for (std::uint32_t member = 0; member < shape.nodes; ++member) {
        members.push_back({Address::v4(first + member), 123});
    }
    const PeerRings rings(members, shape.peers);
    const auto is_live = [live](std::size_t member) { return member < live; };
    for (std::size_t node = 0; node < live; ++node) {
        scenario.nodes.push_back({.name = fmt::format("n{}", node),
                                  .role = node < shape.references ? reference_role : Role::node,
                                  .oscillator = oscillator});
        for (const std::size_t peer : rings.choose(members[node], is_live)) {
            // A reference takes time from nobody.
            if (peer > node && peer >= shape.references) {
                scenario.links.push_back({.from = node, .to = peer, .path = path});
            }
        }
    }
}

}  // namespace meshclock::sim
