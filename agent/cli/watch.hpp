// SPDX-License-Identifier: MIT OR GPL-2.0
// Shows something again and again.
#pragma once

#include <functional>
#include <string>

namespace meshclock::cli {

enum class WatchStyle {
    lines,   ///< Each frame is one line, for a program.
    screen,  ///< A terminal is redrawn. Elsewhere, a blank line parts the frames.
};

/// Until a signal ends the program. It changes none of a terminal's modes, so none needs restoring.
[[noreturn]] void watch(double interval, WatchStyle style,
                        const std::function<std::string()>& frame);

}  // namespace meshclock::cli
