// SPDX-License-Identifier: MIT OR GPL-2.0
// Something that an operator should know of. docs/troubleshooting.md lists every kind.
#pragma once

#include <optional>
#include <string>
#include <string_view>

namespace meshclock {

enum class Level {
    ok,
    note,     ///< It could be more accurate, or something could not be checked.
    warning,  ///< Something is wrong, but time can be kept.
    failure,  ///< Time cannot be kept as the settings ask.
};

constexpr std::string_view kLevelNames[] = {"ok", "note", "warning", "failure"};

constexpr std::string_view name_of(Level level) {
    return kLevelNames[static_cast<int>(level)];
}

struct Problem {
    std::string word;   ///< Stable from release to release.
    std::string check;  ///< The one of `meshclock doctor` that shows it.
    Level level = Level::warning;
    std::string cause;
    std::string cure;
    std::string source{};  ///< The name of the one that it is about, if any.
};

}  // namespace meshclock
