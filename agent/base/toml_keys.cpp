// SPDX-License-Identifier: MIT OR GPL-2.0
#include "base/toml_keys.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "base/text.hpp"

namespace meshclock {
namespace {

// Far more than any of our keys has. With toml++'s 256 nested values, it still fits the stack.
constexpr int kMostParts = 16;

/// Where the string that starts at `at` ends. toml++ reads nothing after one that is malformed.
std::size_t end_of_string(std::string_view text, std::size_t at) {
    const char quote = text[at];
    const std::string triple(3, quote);
    const std::string closer = text.substr(at).starts_with(triple) ? triple : std::string{quote};
    for (at += closer.size(); at < text.size() && !text.substr(at).starts_with(closer);) {
        at += quote == '"' && text[at] == '\\' ? 2 : 1;
    }
    // A string of many lines may end in quotes of its own.
    return closer == triple ? text.find_first_not_of(quote, at) : at + 1;
}

}  // namespace

std::optional<std::string> find_overlong_key(std::string_view toml, std::string_view name) {
    int parts = 1;
    for (std::size_t at = 0; at < toml.size();) {
        const char c = toml[at];
        if (c == '.' && ++parts > kMostParts) {
            return fmt::format(
                "{}:{}: a key has over {} parts between dots; correct it, or quote it if it is a "
                "value",
                printable(name), std::ranges::count(toml.substr(0, at), '\n') + 1, kMostParts);
        }
        if (c == '\n' || c == '=' || c == ',') {
            parts = 1;
        }
        at = c == '"' || c == '\'' ? end_of_string(toml, at)
             : c == '#'            ? toml.find('\n', at)
                                   : at + 1;
    }
    return std::nullopt;
}

}  // namespace meshclock
