// SPDX-License-Identifier: MIT OR GPL-2.0
// The settings for privileges and the service manager.
#pragma once

#include "daemon/setting_values.hpp"

namespace meshclock {

struct HostSettings {};

std::span<const Setting> host_settings();

/// Refuses settings that contradict each other, with std::invalid_argument.
void check_host_settings(const Settings& settings);

}  // namespace meshclock
