// SPDX-License-Identifier: MIT OR GPL-2.0
// The network that agents form when they all name one fleet as their peer.
#pragma once

#include <cstddef>

#include "mesh/peer_choice.hpp"
#include "sim/scenario.hpp"

namespace meshclock::sim {

struct FleetShape {
    std::size_t nodes = 2;                   ///< The name's addresses, which are consecutive.
    std::size_t peers = kDefaultFleetPeers;  ///< As the setting `fleet_peers`.
    std::size_t references = 1;
    double dead = 0;  ///< The share of the addresses at which no agent runs.
};

/// Gives an empty scenario the live nodes, references first, and the links that they settle on.
/// The seed picks the addresses. Throws std::invalid_argument if there is no such fleet.
void add_fleet(Scenario& scenario, const FleetShape& shape, const OscillatorSpec& oscillator = {},
               const PathSpec& path = {}, Role reference_role = Role::reference);

}  // namespace meshclock::sim
