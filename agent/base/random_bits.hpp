// SPDX-License-Identifier: MIT OR GPL-2.0
#pragma once

#include <cstdint>
#include <functional>

namespace meshclock {

/// Unpredictable in the daemon, seeded in the simulator.
using RandomBits = std::function<std::uint64_t()>;

}  // namespace meshclock
