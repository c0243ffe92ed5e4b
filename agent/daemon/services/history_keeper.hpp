// SPDX-License-Identifier: MIT OR GPL-2.0
// Records the clock's past in the state folder.
#pragma once

#include <memory>

#include "daemon/service.hpp"

namespace meshclock {

/// Null if the settings turn it off, or there is no state folder.
std::unique_ptr<Service> start_history(const Agent& agent);

}  // namespace meshclock
