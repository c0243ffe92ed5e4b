// SPDX-License-Identifier: MIT OR GPL-2.0
// The state file. Whatever goes wrong with it costs one warning, and the agent runs on.
#pragma once

#include <memory>
#include <optional>

#include "clock/warm_start.hpp"
#include "daemon/service.hpp"

namespace meshclock {

/// Gives the node the saved rate, if it is of this counter, and the saved time as its floor.
void load_state(Settings& settings, const Counter& counter);

/// Saves each hour, and at a clean stop. Null if there is no folder to save in.
std::unique_ptr<Service> start_state_keeper(const Agent& agent);

}  // namespace meshclock
