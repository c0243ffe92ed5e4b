// SPDX-License-Identifier: MIT OR GPL-2.0
// Keeps ClockBound's shared memory current, for programs that read their bound there.
#pragma once

#include <memory>

#include "daemon/service.hpp"

namespace meshclock {

/// Null unless the settings ask for it. Throws SystemError.
std::unique_ptr<Service> start_clockbound(const Agent& agent);

}  // namespace meshclock
