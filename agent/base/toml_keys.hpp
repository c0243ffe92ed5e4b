// SPDX-License-Identifier: MIT OR GPL-2.0
// The check that any TOML text must pass before toml++ sees it.
#pragma once

#include <optional>
#include <string>
#include <string_view>

namespace meshclock {

/// toml++ recurses, with no limit, for each part of a dotted key. This gives "NAME:LINE: problem"
/// for the first key that has too many parts. Dots in strings, comments and numbers are free.
std::optional<std::string> find_overlong_key(std::string_view toml, std::string_view name);

}  // namespace meshclock
