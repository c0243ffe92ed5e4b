// SPDX-License-Identifier: MIT OR GPL-2.0
// The JSON that the agent gives on its status socket.
#pragma once

#include <meshclock/page.h>

#include <optional>
#include <string>
#include <variant>
#include <vector>

#include "base/stamp.hpp"
#include "daemon/services/fleet_status.hpp"
#include "daemon/services/problem.hpp"
#include "source/report.hpp"

namespace meshclock {

/// A key at the top of the document. Its value is null if it is unset.
struct StatusField {
    std::string key;
    std::variant<std::monostate, bool, std::int64_t, double, std::string> value;
};

struct AgentStatus {
    Cycles now;
    Timestamp system_time;  ///< At `now`.
    meshclock_formula formula{};
    NodeReport report;
    Duration uptime{};
    meshclock_counter counter = MESHCLOCK_COUNTER_MONOTONIC_RAW;
    StampSource timestamps = StampSource::none;
    int ptp_index = -1;
    std::optional<Endpoint> listen;
    bool reference = false;
    bool steering = false;
    std::vector<StatusField> fields{};   ///< From the services.
    std::optional<FleetStatus> fleet{};  ///< If there are anchors.
    std::vector<Problem> problems{};
    Duration smear{};  ///< How far a leap second's smear may have taken the system clock.

    /// The published time, if there is one.
    [[nodiscard]] std::optional<Timestamp> time() const;
    /// The parts of the published bound, and what they leave unexplained.
    [[nodiscard]] std::vector<std::pair<std::string_view, double>> bound_parts() const;

    /// The bound in NTP's terms: half of the delay and all of the dispersion add up to it.
    struct RootDistance {
        double delay;
        double dispersion;
    };
    [[nodiscard]] RootDistance root_distance() const;
};

/// The furthest that either end of a formula's bound is from its time.
Duration bound_at(const meshclock_formula& formula, Cycles now);

std::string status_document(const AgentStatus& status);

}  // namespace meshclock
