// SPDX-License-Identifier: MIT OR GPL-2.0
// The settings for privileges.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "config/setting_values.hpp"
#include "host/process/call_filter.hpp"
#include "host/stamp/nic_grants.hpp"

namespace meshclock {

struct HostSettings {
    std::string user;                     ///< Empty: it keeps what it was started with.
    std::optional<UnlistedCall> seccomp;  ///< Unset: no filter.
    NicGrants hardware_interfaces;
    std::vector<std::string> xdp_interfaces;
};

std::span<const Setting> host_settings();

/// Whether it listens on a port that takes CAP_NET_BIND_SERVICE.
bool serves_on_reserved_port(const Settings& settings);

/// Those in `hardware_interfaces`, or all if that is empty and `timestamps` is "hardware".
NicGrants nic_grants(const Settings& settings);

/// Refuses settings that contradict each other, with std::invalid_argument.
void check_host_settings(const Settings& settings);

}  // namespace meshclock
