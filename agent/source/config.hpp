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
#include "select/fault_config.hpp"

namespace meshclock {

constexpr Duration kMinPoll = 15625us;
constexpr Duration kMaxPoll = 4096s;
/// Besides those that it names.
constexpr std::size_t kMaxAdoptedPeers = 64;

enum class SourceKind {
    server,     ///< Any NTP server.
    peer,       ///< A neighbour in the mesh.
    reference,  ///< This host's system clock.
    refclock,   ///< A reference clock on this host.
};

/// How a server's replies must be authenticated. It has NTS or a key, not both.
struct SourceAuth {
    bool nts = false;
    std::string nts_name{};  ///< The host as it was written, which its certificate must name.
    std::optional<std::uint32_t> key;  ///< Its id in the key file.

    bool operator==(const SourceAuth&) const = default;
};

struct SourceSpec {
    std::string name;
    SourceKind kind = SourceKind::server;
    SourceAuth auth{};
    std::optional<Duration> poll{};  ///< In place of the node's.
};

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
    FaultConfig faults{};
    std::optional<WarmStart> warm_start{};
};

}  // namespace meshclock
