// SPDX-License-Identifier: MIT OR GPL-2.0
#include "cli/watch.hpp"

#include <fmt/format.h>
#include <sys/ioctl.h>

#include <algorithm>
#include <climits>
#include <cstdlib>
#include <thread>

#include "base/units.hpp"
#include "host/process/descriptor.hpp"

namespace meshclock::cli {
namespace {

constexpr std::string_view kHome = "\x1b[H";
constexpr std::string_view kClearLine = "\x1b[2K";
constexpr std::string_view kClearBelow = "\x1b[J";

bool can_redraw() {
    const char* terminal = std::getenv("TERM");
    return isatty(STDOUT_FILENO) != 0 && (terminal == nullptr || std::string{terminal} != "dumb");
}

std::size_t rows_for(std::string_view line, std::size_t columns) {
    return (std::max<std::size_t>(line.size(), 1) + columns - 1) / columns;
}

/// Only what fits, since the top of the frame would otherwise scroll away.
std::string redrawn(std::string_view text) {
    winsize size{};
    const bool known = ioctl(STDOUT_FILENO, TIOCGWINSZ, &size) == 0 && size.ws_row > 2;
    const std::size_t columns = known && size.ws_col > 0 ? size.ws_col : SHRT_MAX;
    // One row is for the cursor, and one for saying what is left out.
    std::size_t room = known ? size.ws_row - 2 : SHRT_MAX;
    std::string screen{kHome};
    while (!text.empty()) {
        const std::string_view line = text.substr(0, text.find('\n'));
        if (rows_for(line, columns) > room) {
            screen += fmt::format("{}({} more)\n", kClearLine, std::ranges::count(text, '\n'));
            break;
        }
        room -= rows_for(line, columns);
        screen += fmt::format("{}{}\n", line.size() > columns ? kClearBelow : kClearLine, line);
        text.remove_prefix(std::min(line.size() + 1, text.size()));
    }
    return screen + std::string{kClearBelow};
}

}  // namespace

void watch(double interval, WatchStyle style, const std::function<std::string()>& frame) {
    const bool redraw = style == WatchStyle::screen && can_redraw();
    for (auto due = std::chrono::steady_clock::now();;) {
        std::string text = frame();
        if (style == WatchStyle::screen) {
            text = redraw ? redrawn(text) : text + '\n';
        }
        if (std::fputs(text.c_str(), stdout) < 0 || std::fflush(stdout) != 0) {
            throw SystemError(errno, "write the output");
        }
        due = std::max(due + from_seconds(interval), std::chrono::steady_clock::now());
        std::this_thread::sleep_until(due);
    }
}

}  // namespace meshclock::cli
