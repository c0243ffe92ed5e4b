// SPDX-License-Identifier: MIT OR GPL-2.0
#include "cli/agent_control.hpp"

namespace meshclock::cli {

Command config_command() {
    return {"config",
            "Print the running agent's effective configuration",
            {},
            [](const CommonOptions& common) {
                return control_agent(common, {ControlRequest::Verb::config});
            }};
}

}  // namespace meshclock::cli
