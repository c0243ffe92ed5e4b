// SPDX-License-Identifier: MIT OR GPL-2.0
// The settings for leap seconds and the system clock.
#pragma once

#include "clock/timescale.hpp"
#include "config/setting_values.hpp"

namespace meshclock {

struct ClockSettings {
    LeapMode leap = LeapMode::step;
    std::string leap_list;  ///< Empty for the time zone database's.
};

std::span<const Setting> clock_settings();

/// Refuses settings that contradict each other, with std::invalid_argument.
void check_clock_settings(const Settings& settings);

}  // namespace meshclock
