// SPDX-License-Identifier: MIT OR GPL-2.0
#include "daemon/fleet_settings.hpp"

#include "daemon/settings.hpp"

namespace meshclock {

std::span<const Setting> fleet_settings() {
    return {};
}

void check_fleet_settings(const Settings& /*settings*/) {}

}  // namespace meshclock
