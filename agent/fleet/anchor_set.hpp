// SPDX-License-Identifier: MIT OR GPL-2.0
// A set of anchors as a node sees it, and what the node tells of fleet time.
#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "base/units.hpp"

namespace meshclock {

constexpr Duration kDefaultLease = 30s;
constexpr Duration kShortestLease = 1s;
constexpr Duration kLongestLease = 1h;

struct AnchorSet {
    std::uint32_t hash = 0;
    std::size_t size = 1;
    Duration lease = kDefaultLease;
    bool placed = false;               ///< It is known whether this host is one of them,
    std::optional<std::size_t> own{};  ///< and which.

    [[nodiscard]] std::size_t majority() const { return size / 2 + 1; }
};

/// Of all that the hosts of a fleet must agree on. `names` ascend, and an anchor's place is that of
/// its name. Agents of all versions must get the same, so it can never change.
std::uint32_t hash_of_anchors(std::span<const std::string> names, Duration lease,
                              std::uint32_t epoch);

enum class AnchorRole {
    none,      ///< This host is no anchor.
    waiting,   ///< It has no clock, and no fleet time to start one from.
    silent,    ///< It has lost its clock, and waits until nothing can rest on that any more.
    rivalled,  ///< Another host acts as the same anchor.
    active,
};

std::string_view name_of(AnchorRole role);

struct FleetReport {
    std::uint32_t set = 0;
    bool has_time = false;
    AnchorRole role = AnchorRole::none;
    std::vector<bool> heard{};  ///< For each anchor: whether its leases keep coming.
};

}  // namespace meshclock
