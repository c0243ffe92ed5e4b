// SPDX-License-Identifier: MIT OR GPL-2.0
#include "daemon/fault_settings.hpp"

#include "daemon/settings.hpp"

namespace meshclock {

std::span<const Setting> fault_settings() {
    return {};
}

void check_fault_settings(const Settings& /*settings*/) {}

}  // namespace meshclock
