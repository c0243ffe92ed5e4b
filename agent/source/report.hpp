// SPDX-License-Identifier: MIT OR GPL-2.0
// A node's state, for operators and for the simulator. Doubles are seconds unless they say
// otherwise.
#pragma once

#include <meshclock/page.h>

#include <algorithm>
#include <array>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "base/address.hpp"
#include "base/stamp.hpp"
#include "source/config.hpp"

namespace meshclock {

enum class Authentication { none, mesh_key, key, nts };

std::string_view name_of(Authentication authentication);
std::string_view name_of(SourceKind kind);
std::string_view name_of(meshclock_status status);

/// As NTP's tools show it: letters for a clock, and else an address or a hash of one.
std::string format_reference_id(std::uint32_t id, unsigned stratum);

/// What a source said of itself in its latest reply.
struct ReplyReport {
    std::uint8_t leap = 0;
    std::uint8_t version = 0;
    std::uint8_t mode = 0;
    std::uint8_t stratum = 0;
    std::int8_t poll = 0;
    std::int8_t precision = 0;
    double root_delay = 0;
    double root_dispersion = 0;
    std::uint32_t reference_id = 0;
    Timestamp reference{};
};

/// A link's latest exchanges, beside its estimate.
struct SampleReport {
    unsigned count = 0;
    unsigned runs = 0;   ///< Of those that lie on one side of the estimate.
    double span = 0;     ///< From the first of them to the last.
    double scatter = 0;  ///< The root mean square of their offsets.
    // Of the latest alone.
    double offset = 0;  ///< From the estimate.
    double round_trip = 0;
    double response_time = 0;
};

struct LinkReport {
    double offset = 0;      ///< The source's published time less ours.
    Duration raw_offset{};  ///< Its raw time (UTC, unless it is a peer) less Node::raw_time().
    double variance =
        0;  ///< Of the link's estimate, in s², with the asymmetry that loops have shown.
    double noise_variance = 0;  ///< The estimator's own.
    double lopsided = 0;        ///< To add to raw_offset, for what a symmetric path would give.
    double round_trip = 0;
    double frequency_ppm = 0;        ///< How fast our counter runs against the source's raw time.
    double age = 0;                  ///< Of the latest exchange.
    double rate_error = 0;           ///< One standard deviation, as a fraction.
    std::optional<Period> period{};  ///< Of our counter, by the source's published time.
    double earliest = 0;  ///< The ends of the interval that it alone proves, less our time.
    double latest = 0;
    /// The way out less the way back, as far as the other sources show it.
    std::optional<double> asymmetry{};
    SampleReport samples{};
};

/// What the half-width of a bound is made of.
struct BoundParts {
    double upstream = 0;  ///< The source's own bound.
    double path = 0;      ///< Half of the round trip.
    double stamps = 0;    ///< How wrong this host's timestamps may be.
    double drift = 0;     ///< What it has grown by since the source's last reply.

    [[nodiscard]] double fresh() const { return upstream + path + stamps; }
    [[nodiscard]] double sum() const { return fresh() + drift; }
};

/// What keeps the bound over `bound_target`.
enum class Shortfall { none, no_source, upstream, round_trip, drift };

std::string_view name_of(Shortfall shortfall);
/// A sentence without its subject, which is the target, and without its stop.
std::string_view explain(Shortfall shortfall);

struct BoundReport {
    std::optional<BoundParts> parts{};  ///< Of the widest source that it rests on.
    std::optional<Duration> target{};
    Shortfall shortfall = Shortfall::none;
    double max_drift = 0;
    std::optional<double> rate_change{};  ///< The most that the counter's rate was seen to change.
};

struct SourceReport {
    std::string name;
    SourceKind kind = SourceKind::server;
    bool removed = false;  ///< Its id is free, and the rest means nothing.
    bool adopted = false;  ///< It named this node, which polls it in return.
    std::optional<Endpoint> address;
    SourceState state = SourceState::unresolved;
    Grounds grounds{};
    bool bears_bound = false;    ///< The bound rests on it.
    bool other_anchors = false;  ///< It has anchors, and they are not this node's.
    std::uint8_t reach = 0;      ///< A bit for each of the last 8 polls; the lowest is the latest.
    double poll = 0;
    std::optional<unsigned> hops;  ///< From the source to a reference; 0 for a server.
    std::optional<double> bound;   ///< Half the width of the interval that it alone proves.
    std::optional<LinkReport> link;
    double weight = 0;                          ///< Its share in the solution, from 0 to 1.
    StampSource tx_stamps = StampSource::none;  ///< Where the link is usually stamped.
    StampSource rx_stamps = StampSource::none;
    std::uint64_t missed_stamps = 0;  ///< Exchanges that were stamped worse than that.
    bool true_departures = false;     ///< The source's transmit times come from follow-ups.
    std::uint64_t sent = 0;
    std::uint64_t received = 0;
    std::uint64_t incarnation = 0;  ///< A peer's; 0 where the link is measured against UTC.
    Authentication authentication = Authentication::none;
    std::uint64_t auth_failures = 0;
    std::optional<std::uint32_t> key{};  ///< Its id in the key file.
    bool leads = false;                  ///< It has the most weight of those upstream.
    bool prefer = false;
    bool noselect = false;
    std::optional<ReplyReport> reply{};
};

struct PacketCounts {
    std::uint64_t requests_sent = 0;
    std::uint64_t replies_received = 0;
    std::uint64_t requests_served = 0;
    std::uint64_t denied = 0;       ///< Requests from hosts that are not allowed.
    std::uint64_t malformed = 0;    ///< Not NTP, or with impossible contents.
    std::uint64_t unexpected = 0;   ///< Other modes, and replies to nothing that we asked.
    std::uint64_t unauthentic = 0;  ///< They failed authentication, or lacked it.
    std::uint64_t replayed = 0;
    std::uint64_t rate_limited = 0;
    // Of the requests that were served.
    std::uint64_t served_authenticated = 0;
    std::uint64_t served_interleaved = 0;
    std::array<std::uint64_t, kStampSources> served_by_stamp{};  ///< By where they were stamped.
};

/// The gist of a node's fleet time.
struct FleetSummary {
    std::uint64_t id = 0;  ///< Its lower half is zero while there is no fleet time.
    double bound = 0;
    bool anchor = false;
    bool leased = false;

    [[nodiscard]] bool has_time() const { return static_cast<std::uint32_t>(id) != 0; }
};

/// The node's place in NTP's hierarchy, as its clients are told.
struct Provenance {
    std::uint8_t stratum = 0;
    std::uint32_t reference_id = 0;
    std::uint8_t leap = 0;  ///< NTP's indicator.
};

struct NodeReport {
    std::uint64_t incarnation = 0;
    PacketCounts packets;
    std::vector<SourceReport> sources;  ///< By SourceId; a reference's system clock comes last.
    std::string name{};
    Cycles at{};
    Timestamp raw_time{};  ///< At that reading.
    meshclock_formula formula{};
    bool local_time = false;  ///< It keeps a time that is not UTC, and so publishes none.
    BoundReport bound{};
    std::optional<FleetSummary> fleet{};     ///< If there are anchors.
    std::optional<Provenance> provenance{};  ///< If it has a time of its own.

    /// Null if no source is in use.
    [[nodiscard]] const SourceReport* leader() const {
        const auto found = std::ranges::find(sources, true, &SourceReport::leads);
        return found != sources.end() ? &*found : nullptr;
    }

    /// How many of the sources come from the settings.
    [[nodiscard]] std::ptrdiff_t configured() const {
        return std::ranges::count_if(
            sources, [](const SourceReport& any) { return !any.removed && !any.adopted; });
    }
};

}  // namespace meshclock
