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

}  // namespace meshclock
