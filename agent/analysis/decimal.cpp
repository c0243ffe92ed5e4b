// SPDX-License-Identifier: MIT OR GPL-2.0
#include "analysis/decimal.hpp"

#include <algorithm>
#include <charconv>

namespace meshclock::analysis {
namespace {

// They keep the exponent's arithmetic in range, and are beyond any double.
constexpr std::size_t kMaxLength = 400;
constexpr std::size_t kMaxExponentDigits = 3;

bool take(std::string_view& text, std::string_view prefix) {
    const bool found = text.starts_with(prefix);
    text.remove_prefix(found ? prefix.size() : 0);
    return found;
}

/// Whether the sign was a minus, which word processors write as U+2212.
bool take_sign(std::string_view& text) {
    return !take(text, "+") && (take(text, "-") || take(text, "\u2212"));
}

std::string_view take_digits(std::string_view& text) {
    const auto* end = std::ranges::find_if(text, [](char c) { return c < '0' || c > '9'; });
    const std::string_view digits{text.begin(), end};
    text.remove_prefix(digits.size());
    return digits;
}

}  // namespace

std::optional<Decimal> Decimal::parse(std::string_view text) {
    if (text.size() > kMaxLength) {
        return std::nullopt;
    }
    Decimal number;
    number.negative = take_sign(text);
    number.digits = take_digits(text);
    if (text.starts_with('.') || text.starts_with(',')) {
        number.mark = text.front();
        text.remove_prefix(1);
        const std::string_view fraction = take_digits(text);
        number.digits += fraction;
        number.exponent = -static_cast<int>(fraction.size());
    }
    if (take(text, "e") || take(text, "E")) {
        const bool down = take_sign(text);
        const std::string_view digits = take_digits(text);
        if (digits.empty() || digits.size() > kMaxExponentDigits) {
            return std::nullopt;
        }
        number.exponent += (down ? -1 : 1) * std::stoi(std::string{digits});
    }
    if (number.digits.empty() || !text.empty()) {
        return std::nullopt;
    }
    return number;
}

std::optional<std::uint64_t> Decimal::scaled(int shift) const {
    const int size = static_cast<int>(digits.size());
    const auto digit = [&](int i) { return i >= 0 && i < size ? digits[i] - '0' : 0; };
    const int whole_digits = size + exponent + shift;
    std::uint64_t value = 0;
    for (int i = 0; i < whole_digits; ++i) {
        if (__builtin_mul_overflow(value, 10, &value) ||
            __builtin_add_overflow(value, digit(i), &value)) {
            return std::nullopt;
        }
    }
    if (digit(whole_digits) >= 5 && __builtin_add_overflow(value, 1, &value)) {
        return std::nullopt;
    }
    return value;
}

std::optional<double> Decimal::to_double() const {
    const std::string text = digits + 'e' + std::to_string(exponent);
    double value = 0;
    if (std::from_chars(text.data(), text.data() + text.size(), value).ec != std::errc{}) {
        return std::nullopt;
    }
    return negative ? -value : value;
}

bool Decimal::is_whole() const {
    const int whole_digits = std::max(0, static_cast<int>(digits.size()) + exponent);
    return digits.find_first_not_of('0', whole_digits) == std::string::npos;
}

}  // namespace meshclock::analysis
