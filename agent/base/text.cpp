// SPDX-License-Identifier: MIT OR GPL-2.0
#include "base/text.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>
#include <cstdint>
#include <vector>

namespace meshclock {
namespace {

bool is_harmless(std::uint32_t code) {
    const auto within = [code](std::uint32_t low, std::uint32_t high) {
        return low <= code && code <= high;
    };
    const bool control = code < 0x20 || within(0x7f, 0x9f);
    const bool layout = within(0x2028, 0x202e) || within(0x2066, 0x2069);
    const bool surrogate = within(0xd800, 0xdfff);
    return !control && !layout && !surrogate && code <= 0x10ffff;
}

/// The length of the harmless character that starts `text`, or 0.
std::size_t harmless_prefix(std::string_view text) {
    constexpr std::array<std::uint32_t, 5> kSmallestOfLength{0, 0, 0x80, 0x800, 0x10000};
    const auto lead = static_cast<std::uint8_t>(text.front());
    const auto length = static_cast<std::size_t>(std::countl_one(lead));
    if (length == 0) {
        return is_harmless(lead) ? 1 : 0;
    }
    if (length == 1 || length > 4 || length > text.size()) {
        return 0;
    }
    std::uint32_t code = lead & (0x7fU >> length);
    for (const char next : text.substr(1, length - 1)) {
        const auto byte = static_cast<std::uint8_t>(next);
        if ((byte & 0xc0U) != 0x80U) {
            return 0;
        }
        code = code << 6U | (byte & 0x3fU);
    }
    return code >= kSmallestOfLength[length] && is_harmless(code) ? length : 0;
}

/// Letters added, dropped, changed or swapped. Case, and "-" for "_", cost nothing.
std::size_t edit_distance(std::string_view typed, std::string_view word) {
    const auto same = [&](std::size_t i, std::size_t j) {
        const char c = typed[i - 1];
        return word[j - 1] == (c == '-' ? '_' : c >= 'A' && c <= 'Z' ? c - 'A' + 'a' : c);
    };
    std::vector cost(typed.size() + 1, std::vector<std::size_t>(word.size() + 1));
    for (std::size_t i = 0; i <= typed.size(); ++i) {
        for (std::size_t j = 0; j <= word.size(); ++j) {
            cost[i][j] = i == 0 || j == 0 ? i + j
                                          : std::min({cost[i - 1][j] + 1, cost[i][j - 1] + 1,
                                                      cost[i - 1][j - 1] + (same(i, j) ? 0 : 1)});
            if (i > 1 && j > 1 && same(i, j - 1) && same(i - 1, j)) {
                cost[i][j] = std::min(cost[i][j], cost[i - 2][j - 2] + 1);
            }
        }
    }
    return cost.back().back();
}

}  // namespace

std::string printable(std::string_view text) {
    std::string result;
    while (!text.empty()) {
        if (const std::size_t length = harmless_prefix(text)) {
            result += text.substr(0, length);
            text.remove_prefix(length);
        } else {
            result += fmt::format("\\x{:02x}", static_cast<std::uint8_t>(text.front()));
            text.remove_prefix(1);
        }
    }
    return result;
}

std::string_view likely_meant(std::string_view word, std::span<const std::string_view> words) {
    constexpr std::size_t kLongestWord = 64;
    constexpr std::size_t kMostEdits = 4;
    constexpr std::size_t kShortestStem = 5;
    if (word.size() > kLongestWord) {
        return {};
    }
    std::size_t least = std::clamp<std::size_t>((word.size() + 1) / 3, 1, kMostEdits) + 1;
    std::string_view best;
    for (const std::string_view other : words) {
        std::size_t edits = edit_distance(word, other);
        // A word with its end left off, such as a key without its unit, is nearly right.
        if (word.size() >= kShortestStem &&
            edit_distance(word, other.substr(0, word.size())) == 0) {
            edits = std::min<std::size_t>(edits, 2);
        }
        if (edits < least) {
            least = edits;
            best = other;
        }
    }
    return best;
}

std::string format_duration(double seconds) {
    constexpr std::array kUnits{"ns", "us", "ms", "s"};
    double value = seconds * 1e9;
    std::size_t unit = 0;
    for (; unit + 1 < kUnits.size() && std::abs(value) >= 999.5; ++unit) {
        value /= 1000;
    }
    int decimals = 0;
    if (unit > 0 && std::abs(value) < 99.95) {
        decimals = std::abs(value) < 9.995 ? 2 : 1;
    }
    return fmt::format("{:.{}f} {}", value, decimals, kUnits[unit]);
}

std::string format_offset(double seconds) {
    return (std::signbit(seconds) ? "" : "+") + format_duration(seconds);
}

}  // namespace meshclock
