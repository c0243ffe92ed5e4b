// SPDX-License-Identifier: MIT OR GPL-2.0
// The settings for metrics.
#pragma once

#include "daemon/setting_values.hpp"

namespace meshclock {

struct MonitorSettings {};

std::span<const Setting> monitor_settings();

/// Refuses settings that contradict each other, with std::invalid_argument.
void check_monitor_settings(const Settings& settings);

}  // namespace meshclock
