// SPDX-License-Identifier: MIT OR GPL-2.0
#include "daemon/monitor_settings.hpp"

#include "daemon/settings.hpp"

namespace meshclock {

std::span<const Setting> monitor_settings() {
    return {};
}

void check_monitor_settings(const Settings& /*settings*/) {}

}  // namespace meshclock
