// SPDX-License-Identifier: MIT OR GPL-2.0
// The command line's side of the control socket.
#pragma once

#include "cli/command.hpp"
#include "daemon/services/control_request.hpp"

namespace meshclock::cli {

/// Prints the answer, and returns the exit status: 0 if it is done, 1 if it was refused, and 3 if a
/// part of it needs a restart.
int control_agent(const CommonOptions& options, const ControlRequest& request);

}  // namespace meshclock::cli
