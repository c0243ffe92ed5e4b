// SPDX-License-Identifier: MIT OR GPL-2.0
#pragma once

#include <string>

#include "host/process/descriptor.hpp"

namespace meshclock {

/// With its parents, unless it is there. Anyone may read it, whatever the umask. Returns 0 or an
/// errno.
int create_folder(const std::string& path);

/// Creates the folder if need be, and keeps other agents out until the descriptor is closed.
Descriptor lock_run_folder(const std::string& path);

}  // namespace meshclock
