// SPDX-License-Identifier: MIT OR GPL-2.0
// Reads the configuration file, and the drop-ins that it includes.
#pragma once

#include <stdexcept>
#include <string>
#include <vector>

#include "config/settings.hpp"

namespace meshclock {

/// How long a drop-in that has become empty is thought to be halfway through being written.
constexpr std::chrono::seconds kLongestRewrite{3};

/// A file that gave the running agent settings is now empty. Reading it again later may succeed.
struct UnfinishedFile : std::invalid_argument {
    using invalid_argument::invalid_argument;
};

/// The file's assignments, then each drop-in's. `running` is null unless this is for a reload.
/// Throws std::invalid_argument with the cause.
std::vector<Assignment> read_config(const std::string& path, const Settings* running);

}  // namespace meshclock
