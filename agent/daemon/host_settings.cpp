// SPDX-License-Identifier: MIT OR GPL-2.0
#include "daemon/host_settings.hpp"

#include "daemon/settings.hpp"

namespace meshclock {

std::span<const Setting> host_settings() {
    return {};
}

void check_host_settings(const Settings& /*settings*/) {}

}  // namespace meshclock
