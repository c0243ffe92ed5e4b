// SPDX-License-Identifier: MIT OR GPL-2.0
// The settings in force, written out again.
#pragma once

#include <string>
#include <vector>

#include "config/settings.hpp"

namespace meshclock {

/// One file of TOML that gives the same settings. Each key that is not set is a comment.
std::string effective_config(const Settings& settings);

/// A line for each difference.
std::vector<std::string> changes_between(const Settings& before, const Settings& after);

}  // namespace meshclock
