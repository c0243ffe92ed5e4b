// SPDX-License-Identifier: MIT OR GPL-2.0
// What selection is told of one source.
#pragma once

#include <optional>

#include "mesh/route.hpp"
#include "mesh/split.hpp"
#include "select/reason.hpp"

namespace meshclock {

enum class SourceKind {
    server,     ///< Any NTP server.
    peer,       ///< A neighbour in the mesh.
    reference,  ///< This host's system clock.
    refclock,   ///< A reference clock on this host.
};

/// As of its latest reply, on our counter. Doubles are seconds.
struct Measurement {
    std::uint64_t key = 0;                 ///< Unique, and the same from one selection to the next.
    SourceKind kind = SourceKind::server;  ///< A peer that answers in plain NTP is a server.
    std::optional<Reason> barred{};        ///< Why it has no vote, whatever it says.
    bool prefer = false;
    bool bounded = true;  ///< If not, nobody has said how wrong it may be, and it has no vote.
    bool named_server = false;  ///< The operator named it as a server, and not by way of a pool.
    double interval = 1;        ///< Between polls.
    /// Why it gives no time. If this is set, the rest means nothing.
    std::optional<Grounds> obstacle{};

    Bound bound{};   ///< What its last few exchanges prove.
    Bound latest{};  ///< What the last one proves, whatever the counter's rate has become.
    Cycles asked{};  ///< When the request of that one left.
    std::uint64_t replies = 0;
    std::uint64_t jumps = 0;  ///< How many of them have contradicted the earlier ones.
    std::uint64_t restarts =
        0;                ///< How often the earlier ones were dropped, as when it started over.
    bool settled = true;  ///< Its rate has been measured and tested since the last jump.
    bool ready = true;    ///< It also has an estimate that can be used.
    /// How long the poll was overdue. A counter that has jumped ahead shows so.
    double overslept = 0;

    Route route{};
    bool feasible = true;  ///< The route cannot be one that came round a loop from us.
    Neighbour link{};
    double distance = 0;  ///< Half of the round trip to its own reference, as far as is known.
    std::uint8_t stratum = 0;
    std::uint64_t incarnation = 0;
    bool mutual = false;          ///< It polls us too.
    bool false_exchange = false;  ///< The exchange that it shared cannot have taken place.

    [[nodiscard]] bool on_this_host() const { return kind >= SourceKind::reference; }

    /// Whether it comes after us in the order in which nodes poll.
    [[nodiscard]] bool follows(const Route& ours, std::uint64_t our_incarnation) const {
        return std::tie(route.hops, incarnation) > std::tie(ours.hops, our_incarnation);
    }
};

}  // namespace meshclock
