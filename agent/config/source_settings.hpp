// SPDX-License-Identifier: MIT OR GPL-2.0
// The settings that name servers, pools and peers.
#pragma once

#include <span>
#include <stdexcept>

#include "config/setting_values.hpp"

namespace meshclock {

/// A source that was named before. A drop-in may do that, since it cannot know the other files.
struct Repeated : std::invalid_argument {
    using invalid_argument::invalid_argument;
};

std::span<const Setting> source_settings();

}  // namespace meshclock
