// SPDX-License-Identifier: MIT OR GPL-2.0
#include "cli/agent_control.hpp"

namespace meshclock::cli {

Command reload_command() {
    return {"reload",
            "Make the agent read its configuration again, and say what changed",
            {},
            [](const CommonOptions& common) {
                return control_agent(common, {ControlRequest::Verb::reload});
            }};
}

}  // namespace meshclock::cli
