// SPDX-License-Identifier: MIT OR GPL-2.0
#include <memory>
#include <stdexcept>

#include "cli/agent_status.hpp"
#include "cli/command.hpp"
#include "cli/published_clock.hpp"

namespace meshclock::cli {
namespace {

int show_now(const CommonOptions& options, bool fleet) {
    const Reading reading = read_published_clock(run_dir_of(options), fleet);
    print_reading(reading, options.json);
    if (fleet && !reading.has_time()) {
        throw std::runtime_error("this host has no fleet time: " + fleet_obstacle(options));
    }
    return 0;
}

}  // namespace

Command now_command() {
    auto fleet = std::make_shared<bool>(false);
    return {"now",
            "Show the time, with its bound",
            {{"--fleet", "Show fleet time, and fail if there is none", fleet.get()}},
            [fleet](const CommonOptions& options) { return show_now(options, *fleet); }};
}

}  // namespace meshclock::cli
