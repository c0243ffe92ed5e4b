// SPDX-License-Identifier: MIT OR GPL-2.0
#include "daemon/clock_settings.hpp"

#include "daemon/settings.hpp"

namespace meshclock {

std::span<const Setting> clock_settings() {
    return {};
}

void check_clock_settings(const Settings& /*settings*/) {}

}  // namespace meshclock
