// SPDX-License-Identifier: MIT OR GPL-2.0
// Reads the reference clocks, and gives the node their samples.
#pragma once

#include <memory>

#include "daemon/service.hpp"

namespace meshclock {

/// A clock that cannot be opened is no error: it is logged, and tried again.
std::unique_ptr<Service> start_refclocks(const Agent& agent);

}  // namespace meshclock
