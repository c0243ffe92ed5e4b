// SPDX-License-Identifier: MIT OR GPL-2.0
// The settings for fleets and reference clocks.
#pragma once

#include "config/setting_values.hpp"
#include "host/refclock/refclock_device.hpp"
#include "mesh/peer_choice.hpp"

namespace meshclock {

struct RefclockSetting {
    RefclockDevice device;
    std::string name;
    std::optional<Duration> error{};  ///< Only a PHC's own time may be without.
    std::string numbered_by{};  ///< For a pulse: a clock's name, or empty for the node's time.
    Duration offset{};          ///< Added to the clock's time.
    bool keeps_tai = false;
    Duration poll = 1s;
    bool prefer = false;
    bool noselect = false;

    bool operator==(const RefclockSetting&) const = default;
};

struct FleetSettings {
    std::size_t peers = kDefaultFleetPeers;
    Duration lookup_interval = 64s;
    std::vector<RefclockSetting> refclocks;
};

std::span<const Setting> fleet_settings();

/// Refuses settings that contradict each other, with std::invalid_argument.
void check_fleet_settings(const Settings& settings);

}  // namespace meshclock
