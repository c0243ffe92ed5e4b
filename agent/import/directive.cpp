// SPDX-License-Identifier: MIT OR GPL-2.0
#include "import/directive.hpp"

#include <algorithm>
#include <charconv>
#include <cmath>

namespace meshclock::import {
namespace {

constexpr std::string_view kBlanks = " \t\r\v\f";
constexpr auto kNone = std::string_view::npos;

// The value is shown too, since after an unknown switch it is really the next option.
void append_option(std::string& list, const std::string& name, const std::string& value) {
    list += (list.empty() ? "" : ", ") + name + (value.empty() ? "" : " " + value);
}

}  // namespace

const std::string& Directive::word(std::size_t index) const {
    if (index >= words.size()) {
        throw Unusable("a value is missing");
    }
    return words[index];
}

double Directive::number(std::size_t index) const {
    return number_in(word(index));
}

std::string lower_case(std::string text) {
    for (char& c : text) {
        c = c >= 'A' && c <= 'Z' ? static_cast<char>(c - 'A' + 'a') : c;
    }
    return text;
}

std::string_view trimmed(std::string_view text) {
    text.remove_prefix(std::min(text.find_first_not_of(kBlanks), text.size()));
    return text.substr(0, text.find_last_not_of(kBlanks) + 1);
}

std::vector<std::string> split(std::string_view text, std::string_view separators) {
    std::vector<std::string> parts;
    for (auto at = text.find_first_not_of(separators); at != kNone;
         at = text.find_first_not_of(separators, at + parts.back().size())) {
        parts.emplace_back(text.substr(at, text.find_first_of(separators, at) - at));
    }
    return parts;
}

bool among(std::string_view word, std::string_view list) {
    const std::vector<std::string> words = split(list, " ");
    return std::ranges::find(words, word) != words.end();
}

double number_in(std::string_view word) {
    const std::string_view digits = word.substr(word.starts_with('+') ? 1 : 0);
    double value = 0;
    const auto [end, error] = std::from_chars(digits.begin(), digits.end(), value);
    if (error != std::errc{} || end != digits.end() || !std::isfinite(value)) {
        throw Unusable('"' + std::string{word} + "\" is not a number");
    }
    return value;
}

std::vector<Directive> split_directives(const std::string& file, std::string_view text) {
    std::vector<Directive> directives;
    for (unsigned number = 1; !text.empty(); ++number) {
        std::string_view line = text.substr(0, text.find('\n'));
        text.remove_prefix(std::min(line.size() + 1, text.size()));
        line = trimmed(line.substr(0, line.find('#')));
        if (line.empty() || line.find_first_of("!;%") == 0) {
            continue;
        }
        Directive& directive = directives.emplace_back(
            Directive{file, number, split(line, kBlanks), std::string{line}});
        directive.words.front() = lower_case(directive.name());
        for (std::string& word : directive.words) {
            if (word.size() > 2 && word.starts_with('"') && word.ends_with('"')) {
                word = word.substr(1, word.size() - 2);
            }
        }
    }
    return directives;
}

Options::Options(const Directive& directive, std::size_t first, std::string_view switches) {
    for (std::size_t at = first; at < directive.words.size(); ++at) {
        const std::string name = lower_case(directive.words[at]);
        const bool has_value = !among(name, switches) && at + 1 < directive.words.size();
        // An unknown switch must not swallow the option that asks for authentication.
        const bool is_value =
            has_value && (!among(lower_case(directive.words[at + 1]), "nts key autokey noselect"));
        values_[name] = is_value ? directive.words[++at] : "";
    }
}

std::optional<std::string> Options::take(std::string_view name) {
    const auto found = values_.find(name);
    if (found == values_.end()) {
        return std::nullopt;
    }
    return values_.extract(found).mapped();
}

std::optional<double> Options::take_number(std::string_view name) {
    const auto text = take(name);
    return text ? std::optional{number_in(*text)} : std::nullopt;
}

std::string Options::take_all(std::string_view names) {
    std::string taken;
    for (const std::string& name : split(names, " ")) {
        if (const auto value = take(name)) {
            append_option(taken, name, *value);
        }
    }
    return taken;
}

std::string Options::left() const {
    std::string names;
    for (const auto& [name, value] : values_) {
        append_option(names, name, value);
    }
    return names;
}

}  // namespace meshclock::import
