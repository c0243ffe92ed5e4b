// SPDX-License-Identifier: MIT OR GPL-2.0
// What a node answers to a request.
#pragma once

#include <optional>

#include "clock/published_clock.hpp"
#include "node/self.hpp"
#include "node/solver.hpp"
#include "ntp/packet.hpp"

namespace meshclock {

struct ReplyTimes {
    Stamp received;
    Cycles sent;  ///< Read before the packet is handed over, so it is early, which is safe.
};

/// The plain NTP reply. Its root distance covers the published bound.
ntp::Packet make_reply(const ntp::Packet& request, ReplyTimes times, const Self& self,
                       const std::optional<Solution>& solution, const PublishedClock& clock,
                       std::uint32_t reference_id);

/// The field for a mesh node, but for the parts that only a peer of ours is told.
ntp::MeshField make_mesh_field(std::uint64_t requester, ReplyTimes times, const Self& self,
                               const std::optional<Solution>& solution);

/// By which a server that follows us can tell that we follow it.
std::uint32_t reference_id_of(const std::optional<Endpoint>& upstream);

}  // namespace meshclock
