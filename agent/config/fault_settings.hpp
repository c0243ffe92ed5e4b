// SPDX-License-Identifier: MIT OR GPL-2.0
// The settings for what the node does about faults.
#pragma once

#include "config/setting_values.hpp"

namespace meshclock {

std::span<const Setting> fault_settings();

}  // namespace meshclock
