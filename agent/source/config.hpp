// SPDX-License-Identifier: MIT OR GPL-2.0
#pragma once

#include <meshclock/page.h>

#include <optional>
#include <string>
#include <vector>

#include "base/address.hpp"
#include "base/units.hpp"
#include "clock/warm_start.hpp"
#include "link/estimator.hpp"
#include "select/measurement.hpp"
#include "select/policy.hpp"

namespace meshclock {

constexpr Duration kMinPoll = 15625us;
constexpr Duration kMaxPoll = 4096s;
/// With fleet time, a peer is polled at least this often in each lease of the anchors.
constexpr int kPollsPerLease = 8;
constexpr std::size_t kMaxPeerPorts = 64;
/// Besides those that it names.
constexpr std::size_t kMaxAdoptedPeers = 64;

/// How a server's replies must be authenticated. It has NTS or a key, not both.
struct SourceAuth {
    bool nts = false;
    std::string nts_name{};  ///< The host as it was written, which its certificate must name.
    std::optional<std::uint32_t> key;  ///< Its id in the key file.

    bool operator==(const SourceAuth&) const = default;
};

/// The settings of one source.
struct SourceOptions {
    std::optional<Duration> min_poll{};
    std::optional<Duration> max_poll{};
    bool pool = false;  ///< It is somebody else's, and the node's `poll` may not hurry it.
    bool prefer = false;
    bool noselect = false;
    Duration offset{};  ///< Added to its time.
    std::uint8_t version = 4;
    std::optional<Duration> max_distance{};

    bool operator==(const SourceOptions&) const = default;
};

struct SourceSpec {
    std::string name;
    SourceKind kind = SourceKind::server;
    SourceAuth auth{};
    SourceOptions options{};
};

/// Whether the operator's word means this source: its name, its pool's, or its address.
inline bool names_source(std::string_view word, std::string_view name,
                         const std::optional<Endpoint>& address) {
    const std::string endpoint = address ? format_endpoint(*address) : "";
    return word == name || word == name.substr(0, name.rfind('/')) ||
           (address && (word == endpoint || word == endpoint.substr(0, endpoint.rfind(':'))));
}

struct NodeConfig {
    meshclock_counter counter = MESHCLOCK_COUNTER_MONOTONIC_RAW;
    Period nominal_period{1e-9};   ///< True to within 500 ppm.
    std::optional<Duration> poll;  ///< kMinPoll to kMaxPoll. Without it, the interval adapts.
    bool reference = false;        ///< The system clock is the mesh's time.
    Duration reference_error{};    ///< How wrong that clock may be.
    double max_drift = 15e-6;      ///< How far the counter's rate may stray from its measured mean.
    EstimatorKind estimator = EstimatorKind::adaptive;
    std::vector<Subnet> allow;  ///< Who is served, besides the peers.
    std::string name{};         ///< The host's, for those who survey the mesh.
    Policy policy{};
    std::vector<std::string> disabled{};  ///< Words that name sources, which then have no vote.
    /// The most error that a server may admit to. Windows domain controllers often admit 10 s.
    Duration max_distance = 16s;
    /// If not zero, a node that has never had a time serves its system clock at this stratum.
    std::uint8_t local_stratum = 0;
    std::optional<WarmStart> warm_start{};
    std::optional<Duration> bound_target{};
    std::size_t peer_ports = 1;              ///< From how many ports peers are polled.
    std::optional<Duration> anchor_lease{};  ///< Set if there are anchors.
    TimeLine system_clock{};                 ///< From which fleet time begins if there is no UTC.

    /// Fleet time's bound grows with the age of the peers' news, so then their interval is fixed.
    [[nodiscard]] std::optional<Duration> poll_for(SourceKind kind) const {
        return kind == SourceKind::peer && anchor_lease
                   ? std::min(poll.value_or(1s), *anchor_lease / kPollsPerLease)
                   : poll;
    }
};

}  // namespace meshclock
