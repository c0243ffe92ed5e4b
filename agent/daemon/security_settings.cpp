// SPDX-License-Identifier: MIT OR GPL-2.0
#include "daemon/security_settings.hpp"

#include "daemon/settings.hpp"

namespace meshclock {

std::span<const Setting> security_settings() {
    return {};
}

void check_security_settings(const Settings& /*settings*/) {}

}  // namespace meshclock
