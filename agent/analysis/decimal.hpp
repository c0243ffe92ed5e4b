// SPDX-License-Identifier: MIT OR GPL-2.0
// Decimal numbers, read without passing through a double: a Unix time needs 19 digits.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace meshclock::analysis {

/// digits × 10^exponent
struct Decimal {
    bool negative = false;
    std::string digits;
    int exponent = 0;
    char mark = 0;  ///< The point or comma before the fraction, if one was written.

    /// Takes a sign, a decimal point or comma, and an exponent.
    static std::optional<Decimal> parse(std::string_view text);

    /// The magnitude × 10^shift, rounded to the nearest, if it fits.
    [[nodiscard]] std::optional<std::uint64_t> scaled(int shift) const;
    /// The nearest double, if the number is in a double's range.
    [[nodiscard]] std::optional<double> to_double() const;
    [[nodiscard]] bool is_whole() const;
};

}  // namespace meshclock::analysis
