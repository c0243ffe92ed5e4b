// SPDX-License-Identifier: MIT OR GPL-2.0
// The list of services.
#pragma once

#include <memory>
#include <vector>

#include "daemon/service.hpp"

namespace meshclock {

/// Those that the settings call for, in the order of their turns.
std::vector<std::unique_ptr<Service>> start_services(const Agent& agent);

/// Reads the files that the settings name as the services would, and throws as they would.
void check_files(const Settings& settings);

}  // namespace meshclock
