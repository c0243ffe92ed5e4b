// SPDX-License-Identifier: MIT OR GPL-2.0
// Reads the configuration file, and the drop-ins that it includes.
#pragma once

#include <string>
#include <vector>

#include "config/settings.hpp"

namespace meshclock {

/// The file's assignments, then each drop-in's. Throws std::invalid_argument with the cause.
std::vector<Assignment> read_config(const std::string& path);

}  // namespace meshclock
