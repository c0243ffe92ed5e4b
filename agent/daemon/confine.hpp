// SPDX-License-Identifier: MIT OR GPL-2.0
// Gives up what only start-up needs.
#pragma once

#include "config/settings.hpp"

namespace meshclock {

/// Whether confine() leaves the process unable to start up again.
inline bool is_confined(const Settings& settings) {
    return !settings.host.user.empty() || settings.host.seccomp.has_value();
}

/// Drops root and filters system calls, if the settings ask for that. Call it once all is open, and
/// before any thread has started. Throws std::runtime_error.
void confine(const Settings& settings);

}  // namespace meshclock
