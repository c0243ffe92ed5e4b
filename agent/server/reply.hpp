// SPDX-License-Identifier: MIT OR GPL-2.0
// The contents of a reply.
#pragma once

#include <functional>

#include "clock/published_clock.hpp"
#include "fleet/fleet_keeper.hpp"
#include "mesh/solution.hpp"
#include "source/table.hpp"

namespace meshclock {

/// All that the server sees of its node. It can change none of it.
struct Snapshot {
    const Self& self;
    const SourceTable& sources;
    const std::optional<Solution>& solution;
    const PublishedClock& clock;
    const Leaps& leaps;
    const FleetKeeper& fleet;
    std::function<NodeReport(Cycles)> report;
};

struct ReplyTimes {
    Stamp received;
    Cycles sent;  ///< Read before the packet is handed over, so it is early, which is safe.
};

/// The times in a reply, and how far true time can be from either.
struct Served {
    Timestamp received;
    Timestamp sent;
    Duration error;
};

Served served_at(ReplyTimes times, LeapMode mode, const PublishedClock& clock);

/// The plain NTP reply. Its root distance covers the published bound.
ntp::Packet make_reply(const ntp::Packet& request, ReplyTimes times, const Snapshot& node);

/// The field for a mesh node. `member` is its incarnation, or zero if it is not told of its link.
ntp::MeshField make_mesh_field(std::uint64_t member, ReplyTimes times, const Snapshot& node);

}  // namespace meshclock
