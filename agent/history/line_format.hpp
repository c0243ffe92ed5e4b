// SPDX-License-Identifier: MIT OR GPL-2.0
// The lines of a history file.
#pragma once

#include <string>
#include <string_view>
#include <variant>

#include "history/record.hpp"

namespace meshclock::history {

constexpr std::string_view kMagic = "meshclock-history\t";
constexpr std::string_view kWholeHeader = "meshclock-history\t1\twhole\n";
constexpr std::string_view kThinnedHeader = "meshclock-history\t1\tthinned\n";

using Entry = std::variant<Span, Event>;

Timestamp time_of(const Entry& entry);

/// With its line feed. Text is made printable, and cut to at most 256 bytes.
std::string format_line(const Entry& entry);

/// `line` is without its line feed. Nothing if it is cut short or damaged.
std::optional<Entry> parse_line(std::string_view line);

}  // namespace meshclock::history
