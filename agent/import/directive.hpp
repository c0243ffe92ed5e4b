// SPDX-License-Identifier: MIT OR GPL-2.0
// One line of another daemon's configuration, and its words.
#pragma once

#include <cstddef>
#include <initializer_list>
#include <map>
#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>
#include <vector>

namespace meshclock::import {

/// Why a directive cannot be carried over. The agent's own checks throw the same.
using Unusable = std::invalid_argument;

struct Directive {
    std::string file{};
    unsigned line = 0;
    std::vector<std::string> words{};  ///< The first is its name, in lower case.
    std::string text{};
    std::size_t order = 0;  ///< Among all that were read.

    [[nodiscard]] const std::string& name() const { return words.front(); }
    /// Throws Unusable if the line ends before it.
    [[nodiscard]] const std::string& word(std::size_t index) const;
    [[nodiscard]] double number(std::size_t index) const;
};

std::string lower_case(std::string text);
std::string_view trimmed(std::string_view text);
std::vector<std::string> split(std::string_view text, std::string_view separators);
/// Whether `word` is in a list that is parted by spaces.
bool among(std::string_view word, std::string_view list);
/// Finite, or else it throws Unusable.
double number_in(std::string_view word);

/// Lines of words, as chrony and ntpd have them.
std::vector<Directive> split_directives(const std::string& file, std::string_view text);

/// The options that end a directive. What nobody takes is what was not carried over.
class Options {
public:
    /// They start at word `first`. Those in the list `switches` have no value.
    Options(const Directive& directive, std::size_t first, std::string_view switches);

    [[nodiscard]] bool has(std::string_view name) const { return values_.contains(name); }
    std::optional<std::string> take(std::string_view name);
    std::optional<double> take_number(std::string_view name);
    /// Takes those in the list `names`, and gives them as left() would.
    std::string take_all(std::string_view names);
    /// Each with its value, parted by commas.
    [[nodiscard]] std::string left() const;

private:
    std::map<std::string, std::string, std::less<>> values_;
};

}  // namespace meshclock::import
