// SPDX-License-Identifier: MIT OR GPL-2.0
#pragma once

#include "base/random_bits.hpp"

namespace meshclock {

RandomBits kernel_random_bits();

}  // namespace meshclock
