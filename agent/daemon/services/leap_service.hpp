// SPDX-License-Identifier: MIT OR GPL-2.0
// Tells the node what the host knows of leap seconds: the list, and the kernel's state.
#pragma once

#include <memory>

#include "daemon/service.hpp"

namespace meshclock {

std::unique_ptr<Service> start_leap_service(const Agent& agent);

/// Throws std::runtime_error if the settings name a list that cannot be read.
void check_leap_list(const Settings& settings);

}  // namespace meshclock
