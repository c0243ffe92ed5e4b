// SPDX-License-Identifier: MIT OR GPL-2.0
#include "sim/section.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <stdexcept>
#include <utility>

#include "base/text.hpp"
#include "base/toml_keys.hpp"

namespace meshclock::sim {
namespace {

constexpr std::array<std::pair<std::string_view, double>, 8> kUnits{{{"ns", 1e-9},
                                                                     {"us", 1e-6},
                                                                     {"µs", 1e-6},
                                                                     {"ms", 1e-3},
                                                                     {"s", 1},
                                                                     {"min", 60},
                                                                     {"h", 3600},
                                                                     {"d", 86400}}};

std::optional<double> parse_time(std::string_view text) {
    double value = 0;
    const auto [end, error] = std::from_chars(text.begin(), text.end(), value);
    std::string_view unit(end, text.end());
    unit.remove_prefix(unit.starts_with(' ') ? 1 : 0);
    for (const auto& [name, seconds] : kUnits) {
        if (error == std::errc{} && unit == name) {
            return value * seconds;
        }
    }
    return std::nullopt;
}

std::string listed(const std::vector<std::string_view>& words) {
    std::string list;
    for (const std::string_view word : words) {
        list.append(list.empty() ? "" : ", ").append(word);
    }
    return list;
}

[[noreturn]] void refuse_at(const toml::source_region& where, std::string_view problem) {
    throw std::runtime_error(printable(fmt::format("{}:{}: {}", where.path ? *where.path : "",
                                                   std::max(where.begin.line, 1U), problem)));
}

}  // namespace

toml::table parse_toml(std::string_view text, const std::string& file) {
    if (const auto problem = find_overlong_key(text, file)) {
        throw std::runtime_error(*problem);
    }
    try {
        return toml::parse(text, file);
    } catch (const toml::parse_error& error) {
        refuse_at(error.source(), error.description());
    }
}

Section::Section(const toml::table& table, std::string title)
    : table_(&table), title_(std::move(title)) {}

const toml::node* Section::find(std::string_view key) {
    if (std::ranges::find(asked_, key) == asked_.end()) {
        asked_.push_back(key);
    }
    return table_->get(key);
}

double Section::convert(std::string_view key, const toml::node& node, Limits limits) const {
    const bool time = limits.unit == Limits::Unit::time;
    const std::optional<double> value =
        time && node.is_string() ? parse_time(node.as_string()->get()) : node.value<double>();
    if (!value) {
        refuse(key, time ? R"(must be seconds, or a time such as "50us" (ns, us, ms, s, min, h, d))"
                         : "must be a number");
    }
    if (std::isnan(*value) || *value < limits.low || *value > limits.high) {
        refuse(key, fmt::format("is {1:g}{0}; it must be from {2:g} to {3:g}{0}", time ? " s" : "",
                                *value, limits.low, limits.high));
    }
    return limits.unit == Limits::Unit::ppm ? *value * 1e-6 : *value;
}

std::optional<double> Section::number(std::string_view key, Limits limits) {
    const toml::node* node = find(key);
    return node != nullptr ? std::optional(convert(key, *node, limits)) : std::nullopt;
}

std::optional<Range> Section::range(std::string_view key, Limits limits) {
    const toml::node* node = find(key);
    if (node == nullptr) {
        return std::nullopt;
    }
    const toml::array* pair = node->as_array();
    if (pair == nullptr) {
        return Range{convert(key, *node, limits)};
    }
    if (pair->size() == 2) {
        const Range range{convert(key, (*pair)[0], limits), convert(key, (*pair)[1], limits)};
        if (range.low <= range.high) {
            return range;
        }
    }
    refuse(key, "must be one value, or [lowest, highest]");
}

std::optional<std::uint64_t> Section::whole(std::string_view key, std::int64_t low,
                                            std::int64_t high) {
    const toml::node* node = find(key);
    if (node == nullptr) {
        return std::nullopt;
    }
    const std::optional<std::int64_t> value = node->value<std::int64_t>();
    if (!node->is_number() || !value || *value < low || *value > high) {
        refuse(key, fmt::format("must be a whole number from {} to {}", low, high));
    }
    return static_cast<std::uint64_t>(*value);
}

std::optional<bool> Section::flag(std::string_view key) {
    const toml::node* node = find(key);
    if (node != nullptr && !node->is_boolean()) {
        refuse(key, "must be true or false");
    }
    return node != nullptr ? node->value<bool>() : std::nullopt;
}

std::optional<std::string> Section::text(std::string_view key) {
    const toml::node* node = find(key);
    if (node != nullptr && !node->is_string()) {
        refuse(key, "must be text, in quotes");
    }
    return node != nullptr ? node->value<std::string>() : std::nullopt;
}

std::optional<std::vector<std::string>> Section::texts(std::string_view key) {
    const toml::node* node = find(key);
    if (node == nullptr) {
        return std::nullopt;
    }
    if (!node->is_array() || !node->is_homogeneous(toml::node_type::string)) {
        refuse(key, R"(must be a list of names, such as ["a", "b"])");
    }
    std::vector<std::string> values;
    for (const toml::node& item : *node->as_array()) {
        values.push_back(item.as_string()->get());
    }
    return values;
}

std::optional<std::size_t> Section::place_among(std::string_view key,
                                                const std::vector<std::string_view>& words) {
    const std::optional<std::string> word = text(key);
    if (!word) {
        return std::nullopt;
    }
    const auto found = std::ranges::find(words, *word);
    if (found == words.end()) {
        refuse(key, fmt::format("is \"{}\"; use one of: {}", *word, listed(words)));
    }
    return static_cast<std::size_t>(found - words.begin());
}

std::optional<Section> Section::section(std::string_view key) {
    const toml::node* node = find(key);
    if (node == nullptr) {
        return std::nullopt;
    }
    if (!node->is_table()) {
        refuse(key, fmt::format("must be a table; write [{}]", key));
    }
    return Section(*node->as_table(), fmt::format("[{}]", key));
}

std::vector<Section> Section::sections(std::string_view key) {
    std::vector<Section> found;
    if (const toml::node* node = find(key)) {
        if (!node->is_array_of_tables()) {
            refuse(key, fmt::format("must be a list of tables; write [[{}]]", key));
        }
        for (const toml::node& item : *node->as_array()) {
            found.emplace_back(*item.as_table(), fmt::format("this [[{}]]", key));
        }
    }
    return found;
}

void Section::finish() const {
    for (const auto& [key, value] : *table_) {
        if (std::ranges::find(asked_, key.str()) == asked_.end()) {
            refuse(key.str(),
                   fmt::format("is not a key of {}; its keys are: {}", title_, listed(asked_)));
        }
    }
}

void Section::refuse(std::string_view key, const std::string& problem) const {
    const toml::node* node = table_->get(key);
    refuse_at((node != nullptr ? node : table_)->source(), fmt::format("`{}` {}", key, problem));
}

void Section::refuse(const std::string& problem) const {
    refuse_at(table_->source(), problem);
}

}  // namespace meshclock::sim
