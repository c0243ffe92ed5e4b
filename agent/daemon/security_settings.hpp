// SPDX-License-Identifier: MIT OR GPL-2.0
// The settings for keys, NTS and rate limits.
#pragma once

#include "daemon/setting_values.hpp"

namespace meshclock {

struct SecuritySettings {};

std::span<const Setting> security_settings();

/// Refuses settings that contradict each other, with std::invalid_argument.
void check_security_settings(const Settings& settings);

}  // namespace meshclock
