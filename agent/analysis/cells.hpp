// SPDX-License-Identifier: MIT OR GPL-2.0
// Splits the lines of a table into cells.
#pragma once

#include <span>
#include <string>
#include <string_view>
#include <vector>

namespace meshclock::analysis {

/// As a separator: any run of spaces and tabs.
constexpr char kBlanks = ' ';

/// No cells, if the line is a comment or holds only separators and rules.
std::vector<std::string> split_cells(std::string_view line, char separator);

/// The separator that most of these lines use.
char find_separator(std::span<const std::string_view> lines);

}  // namespace meshclock::analysis
