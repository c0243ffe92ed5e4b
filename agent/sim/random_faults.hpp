// SPDX-License-Identifier: MIT OR GPL-2.0
// Random schedules of faults, on random networks. docs/reliability.md says what they hold.
#pragma once

#include <cstdint>
#include <string>

namespace meshclock::sim {

/// A scenario file's text. Every fault is over well before its end.
std::string random_faults(std::uint64_t seed);

}  // namespace meshclock::sim
