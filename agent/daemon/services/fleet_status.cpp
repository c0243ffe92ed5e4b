// SPDX-License-Identifier: MIT OR GPL-2.0
#include "daemon/services/fleet_status.hpp"

#include <fmt/format.h>
#include <meshclock/formula.h>

#include <algorithm>

namespace meshclock {
namespace {

// A leap second takes it a second away for a few hours, which is no fault.
constexpr Duration kFarFromUtc = 2s;

void add_to(std::string& list, const std::string& name) {
    list += (list.empty() ? "" : ", ") + name;
}

}  // namespace

meshclock_status FleetStatus::status_at(Cycles now) const {
    return meshclock_holds_at(&formula, now.count) != 0 ? meshclock_status_at(&formula, now.count)
                                                        : MESHCLOCK_UNSYNCHRONIZED;
}

std::size_t FleetStatus::heard() const {
    return std::ranges::count(sets.front().heard, true);
}

std::vector<FleetProblem> problems_of(const FleetStatus& fleet, const NodeReport& node, Cycles now,
                                      std::optional<Timestamp> utc) {
    std::vector<FleetProblem> problems;
    if (!fleet.bad_setting.empty()) {
        const std::size_t split = fleet.bad_setting.rfind("; ");
        problems.push_back({"bad_anchors", fleet.bad_setting.substr(0, split),
                            fleet.bad_setting.substr(split + 2)});
    }
    if (fleet.sets.front().role == AnchorRole::rivalled) {
        problems.push_back({"rival_anchor", "another host acts as this anchor",
                            "see that each entry of `anchors` leads to one host"});
    }
    std::string strangers;
    bool has_peers = false;
    for (const SourceReport& source : node.sources) {
        has_peers = has_peers || (!source.removed && source.kind == SourceKind::peer);
        if (source.other_anchors) {
            add_to(strangers, source.name);
        }
    }
    if (!strangers.empty()) {
        problems.push_back(
            {"different_anchors",
             "these peers have a different set of anchors, and are left out of fleet time: " +
                 strangers,
             "give every host the same `anchors`, `anchor_lease` and `fleet_epoch`"});
    }
    std::string silent;
    for (std::size_t i = 0; i < fleet.names.size(); ++i) {
        if (!fleet.sets.front().heard[i]) {
            add_to(silent, fleet.names[i]);
        }
    }
    const bool majority = 2 * fleet.heard() > fleet.names.size();
    if (!has_peers && fleet.sets.front().role == AnchorRole::none) {
        problems.push_back({"no_peers",
                            "this host is no anchor, and has no peer to take fleet time from",
                            "name some hosts of the fleet in `peers`"});
    } else if (!silent.empty()) {
        problems.push_back({majority ? "anchor_missing" : "no_majority",
                            fmt::format("{}these anchors are not heard: {}",
                                        majority ? "" : "there is no majority, since ", silent),
                            "see that they run, and that peers with the same `anchors` lead to "
                            "them; one that has just booted is silent for `anchor_lease`"});
    }
    if (fleet.sets.size() > 1 && !fleet.sets.back().has_time) {
        problems.push_back(
            {"next_not_covered",
             "`next_anchors` give no fleet time yet, so the bound does not cover them",
             "give every host the same `next_anchors`, and wait before the next step"});
    }
    const Duration offset =
        from_unix_ns(meshclock_time_at(&fleet.formula, now.count)) - utc.value_or(Timestamp{});
    if (utc && fleet.status_at(now) == MESHCLOCK_SYNCHRONIZED &&
        std::chrono::abs(offset) > kFarFromUtc) {
        problems.push_back(
            {"far_from_utc",
             fmt::format("fleet time is {:+.1f} s from UTC, and closes in by only 4 s a day",
                         to_seconds(offset)),
             "wait, or change `fleet_epoch` on every host to begin a new fleet time"});
    }
    return problems;
}

}  // namespace meshclock
