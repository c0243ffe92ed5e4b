// SPDX-License-Identifier: MIT OR GPL-2.0
#include "cli/agent_status.hpp"
#include "cli/command.hpp"

namespace meshclock::cli {

Command status_command() {
    return showing_command("status", "Show the agent's clock, settings and packet counts",
                           StatusPart::agent);
}

}  // namespace meshclock::cli
