// SPDX-License-Identifier: MIT OR GPL-2.0
// A pulse each second, timed by the kernel or by a PHC. Both throw std::runtime_error.
#pragma once

#include "host/refclock/refclock_driver.hpp"

namespace meshclock {

std::unique_ptr<RefclockDriver> open_pps(const RefclockDevice& device, const Counter& counter);

std::unique_ptr<RefclockDriver> open_phc_input(const std::string& path,
                                               const RefclockDevice& device,
                                               const Counter& counter);

}  // namespace meshclock
