// SPDX-License-Identifier: MIT OR GPL-2.0
// The state file's text: a line with its version, lines of "KEY VALUE", and a line with the CRC-32
// of all before it. A version may gain keys, which its older readers pass over.
#pragma once

#include <meshclock/page.h>

#include <stdexcept>
#include <string>
#include <string_view>

#include "clock/warm_start.hpp"

namespace meshclock {

constexpr std::size_t kMaxStateBytes = 64U << 10U;

struct SavedState {
    meshclock_counter counter = MESHCLOCK_COUNTER_TSC;
    WarmStart rate;
    std::optional<Timestamp> time{};  ///< Had certainly come when it was saved.
};

std::string format_state(const SavedState& state);

/// Whether it starts as a file of a later version does. Nothing more is known of those.
bool is_later_state(std::string_view text);

/// Throws std::invalid_argument with the cause.
SavedState parse_state(std::string_view text);

}  // namespace meshclock
