// SPDX-License-Identifier: MIT OR GPL-2.0
// A pulse marks the start of a second, but does not say of which.
#pragma once

#include <optional>

#include "bound/bound.hpp"

namespace meshclock {

/// The whole second that a pulse marks, if another source puts it in `coarse` and leaves no doubt.
/// It may lie a little outside, so that selection gets to see a small contradiction.
inline std::optional<Timestamp> second_of_pulse(const Interval& coarse) {
    constexpr Duration kMargin = 100ms;
    const Timestamp first = std::chrono::ceil<std::chrono::seconds>(coarse.earliest - kMargin);
    const bool certain = coarse.latest - coarse.earliest + 2 * kMargin < 1s;
    return certain && first <= coarse.latest + kMargin ? std::optional{first} : std::nullopt;
}

/// For a device that reports both edges: whether the one that came this long after the one before
/// it starts a pulse of this width.
inline bool starts_pulse(Duration gap, Duration width) {
    return std::chrono::abs(gap - (1s - width)) < std::min(Duration{50ms}, width);
}

}  // namespace meshclock
