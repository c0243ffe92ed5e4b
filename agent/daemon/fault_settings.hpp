// SPDX-License-Identifier: MIT OR GPL-2.0
// The settings for what the node does about faults.
#pragma once

#include "daemon/setting_values.hpp"

namespace meshclock {

struct FaultSettings {};

std::span<const Setting> fault_settings();

/// Refuses settings that contradict each other, with std::invalid_argument.
void check_fault_settings(const Settings& settings);

}  // namespace meshclock
