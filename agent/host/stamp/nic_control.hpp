// SPDX-License-Identifier: MIT OR GPL-2.0
// Asks a NIC what it can stamp, and turns its stamping on.
#pragma once

#include <linux/net_tstamp.h>

#include <cstdint>
#include <map>
#include <optional>
#include <string>

#include "host/net/interfaces.hpp"

namespace meshclock {

/// What `ethtool -T` shows. The last two have a bit for each HWTSTAMP_TX and HWTSTAMP_FILTER value.
struct NicAbilities {
    int phc_index = -1;
    std::uint32_t timestamping = 0;
    std::uint32_t tx_types = 0;
    std::uint32_t rx_filters = 0;

    [[nodiscard]] bool has_clock() const;
};

/// A setting that stamps NTP both ways, and everything that `current` stamps: a NIC has only one,
/// which ptp4l shares. `current` is unset if the driver will not tell. Throws std::runtime_error
/// if there is no such setting.
hwtstamp_config widen_for_ntp(const std::optional<hwtstamp_config>& current,
                              const NicAbilities& abilities);

/// Over netlink, or else by ioctl. An interface that answers neither has no abilities.
NicAbilities nic_abilities(const std::string& name);

/// Whether it stamps NTP both ways as it is. This changes nothing, and needs no privilege.
bool nic_stamps_ntp(const std::string& name);

/// Some drivers reset the link for this. Returns whether the setting had to be changed. Throws
/// std::runtime_error.
bool enable_nic_stamps(const std::string& name, const NicAbilities& abilities);

/// In bits a second, if it is known.
std::optional<double> link_speed(const std::string& name);

/// For hosts without netlink: the interfaces that have an IPv4 address.
std::map<int, Interface> interfaces_by_ioctl();

}  // namespace meshclock
