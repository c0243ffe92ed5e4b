// SPDX-License-Identifier: MIT OR GPL-2.0
// The settings for fleets and reference clocks.
#pragma once

#include "daemon/setting_values.hpp"

namespace meshclock {

struct FleetSettings {};

std::span<const Setting> fleet_settings();

/// Refuses settings that contradict each other, with std::invalid_argument.
void check_fleet_settings(const Settings& settings);

}  // namespace meshclock
