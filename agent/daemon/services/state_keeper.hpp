// SPDX-License-Identifier: MIT OR GPL-2.0
// The state file. Whatever goes wrong with it costs one warning, and the agent runs on.
#pragma once

#include <memory>
#include <optional>

#include "clock/warm_start.hpp"
#include "daemon/service.hpp"

namespace meshclock {

/// What an earlier agent saved for this counter. A damaged file is set aside.
std::optional<WarmStart> load_warm_start(const Settings& settings, const Counter& counter);

/// Saves each hour, and at a clean stop. Null if there is no folder to save in.
std::unique_ptr<Service> start_state_keeper(const Agent& agent);

}  // namespace meshclock
