// SPDX-License-Identifier: MIT OR GPL-2.0
#pragma once

#include <string>
#include <string_view>

#include "base/text.hpp"

namespace meshclock {

/// printable() text in double quotes, as JSON, Prometheus and Graphviz all read it.
inline std::string in_quotes(std::string_view text) {
    std::string result = "\"";
    for (const char letter : printable(text)) {
        if (letter == '"' || letter == '\\') {
            result += '\\';
        }
        result += letter;
    }
    return result + '"';
}

/// printable() text as one cell of CSV. An apostrophe keeps a spreadsheet from taking it for a
/// formula.
inline std::string csv_cell(std::string_view text) {
    const std::size_t first = text.find_first_not_of(' ');
    const bool is_formula = first != std::string_view::npos &&
                            std::string_view{"=+-@"}.find(text[first]) != std::string_view::npos;
    std::string result = is_formula ? "\"'" : "\"";
    for (const char letter : printable(text)) {
        result.append(letter == '"' ? 2 : 1, letter);
    }
    return text.empty() ? "" : result + '"';
}

}  // namespace meshclock
