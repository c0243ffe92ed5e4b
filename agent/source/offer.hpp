// SPDX-License-Identifier: MIT OR GPL-2.0
#pragma once

#include <cstdint>
#include <tuple>

#include "bound/bound.hpp"
#include "mesh/route.hpp"
#include "mesh/split.hpp"
#include "ntp/packet.hpp"
#include "source/config.hpp"

namespace meshclock {

/// The time that one source has to give, as of its latest reply, on our counter.
struct Offer {
    SourceKind kind = SourceKind::server;  ///< A peer that answers in plain NTP is a server.
    Route route;
    Bound bound;
    Neighbour neighbour;
    std::uint64_t incarnation = 0;
    bool mutual = false;       ///< It polls us too.
    bool local = false;        ///< A clock on this host.
    bool false_share = false;  ///< The exchange that it shared cannot have taken place.
    std::uint8_t stratum = 0;
    double interval = 0;  ///< Between polls, in seconds.

    /// Whether it comes after us in the order in which nodes poll.
    [[nodiscard]] bool follows(const Route& ours, std::uint64_t our_incarnation) const {
        return std::tie(route.hops, incarnation) > std::tie(ours.hops, our_incarnation);
    }
};

/// These two leave out the bound and the link's own noise. `link` is the source's time, for a peer
/// its raw time.
Offer offer_of_server(const ntp::Packet& reply, const TimeLine& link);
Offer offer_of_peer(const ntp::MeshField& field, const ntp::MeshField::Solution& theirs,
                    const Exchange& exchange, const TimeLine& link, Period nominal);

}  // namespace meshclock
