// SPDX-License-Identifier: MIT OR GPL-2.0
#pragma once

#include <cstdint>
#include <string>

namespace meshclock::sim {

/// The text of a small scenario with fleet time, in which anchors crash, reboot and are cut off,
/// and servers jump or lie. No counter fails, so nothing excuses a break of the promise.
std::string random_fleet(std::uint64_t seed);

}  // namespace meshclock::sim
