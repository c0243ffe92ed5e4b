// SPDX-License-Identifier: MIT OR GPL-2.0
#include "cli/agent_status.hpp"
#include "cli/command.hpp"

namespace meshclock::cli {

Command sources_command() {
    return showing_command("sources", "Show the agent's servers and peers", StatusPart::sources);
}

}  // namespace meshclock::cli
