// SPDX-License-Identifier: MIT OR GPL-2.0
// What the agent tells of fleet time.
#pragma once

#include <meshclock/page.h>

#include <optional>
#include <string>
#include <vector>

#include "fleet/anchor_set.hpp"
#include "source/report.hpp"

namespace meshclock {

struct FleetStatus {
    meshclock_formula formula{};
    std::vector<FleetReport> sets;     ///< The anchors, and then the next ones if there are any.
    std::vector<std::string> names{};  ///< Of the anchors.
    std::string bad_setting{};         ///< What lookups have shown to be wrong with them.

    [[nodiscard]] meshclock_status status_at(Cycles now) const;
    [[nodiscard]] std::size_t heard() const;
};

struct FleetProblem {
    std::string_view word;
    std::string cause;
    std::string cure;
};

/// The gravest first. `utc` is the published time at `now`, if there is one.
std::vector<FleetProblem> problems_of(const FleetStatus& fleet, const NodeReport& node, Cycles now,
                                      std::optional<Timestamp> utc);

}  // namespace meshclock
