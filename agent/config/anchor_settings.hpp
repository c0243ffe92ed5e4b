// SPDX-License-Identifier: MIT OR GPL-2.0
// The settings for fleet time.
#pragma once

#include "config/setting_values.hpp"
#include "fleet/anchor_set.hpp"
#include "host/net/socket_address.hpp"

namespace meshclock {

struct AnchorSetting {
    std::string name;  ///< In the one spelling that all hosts hash: see anchor_name().
    HostPort target;
};

struct AnchorSettings {
    std::vector<AnchorSetting> present;  ///< Both ascend by name.
    std::vector<AnchorSetting> next;
    Duration lease = kDefaultLease;
    std::uint32_t epoch = 0;
};

/// HOST:PORT, with an address in its usual form, or a name in lower case and without a last dot.
std::string anchor_name(const HostPort& target);

std::span<const Setting> anchor_settings();

/// Refuses a set that cannot have a majority, with std::invalid_argument.
void check_anchor_settings(const Settings& settings);

}  // namespace meshclock
