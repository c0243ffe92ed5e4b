// SPDX-License-Identifier: MIT OR GPL-2.0
// One key of the configuration, its value, and the checks that the tables of keys share.
#pragma once

#include <cstdint>
#include <initializer_list>
#include <span>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "base/units.hpp"

namespace meshclock {

struct Settings;

enum class SettingType {
    truth,
    number,
    text,
    list,    ///< Of strings.
    tables,  ///< A list whose items are tables, or strings.
};

struct SettingValue {
    SettingType type = SettingType::text;  ///< `tables` for one table.
    bool truth = false;
    double number = 0;
    std::string text{};
    std::string key{};                   ///< Set in the fields of a table.
    std::vector<SettingValue> fields{};  ///< Of a table.

    bool operator==(const SettingValue&) const = default;
};

struct Setting {
    /// When a change in the file takes effect.
    enum class Change { at_restart, at_reload };

    std::string_view key;
    SettingType type;
    Change change;
    /// Sets it, or adds one item to a list. Throws std::invalid_argument with the cause.
    void (*set)(Settings&, const SettingValue&);

    [[nodiscard]] bool is_list() const { return type >= SettingType::list; }
};

// All that follows throws std::invalid_argument with the cause. The caller adds the place.

void require_type(const SettingValue& value, SettingType type);
double within(const SettingValue& value, double low, double high, std::string_view unit);
Duration seconds_within(const SettingValue& value, Duration low, Duration high);
unsigned whole_within(const SettingValue& value, double low, double high, std::string_view unit);

/// `what` is "a folder", for example.
const std::string& not_empty(const SettingValue& value, std::string_view what);

/// Says which of `words` was probably meant, or else lists them after `title`.
std::string cure_for_unknown(std::string_view word, std::span<const std::string_view> words,
                             std::string_view title);

std::size_t place_among(const SettingValue& value, std::span<const std::string_view> words);

template <typename Choice>
Choice one_of(const SettingValue& value,
              std::initializer_list<std::pair<std::string_view, Choice>> choices) {
    std::vector<std::string_view> words;
    for (const auto& choice : choices) {
        words.push_back(choice.first);
    }
    return choices.begin()[place_among(value, words)].second;
}

/// One item of a list of tables. A string stands for a table with only the first of `keys`.
class Fields {
public:
    /// Refuses any field that is not among `keys`.
    Fields(const SettingValue& item, std::initializer_list<std::string_view> keys);

    /// Null if it is absent.
    [[nodiscard]] const SettingValue* find(std::string_view key, SettingType type) const;
    [[nodiscard]] const SettingValue& need(std::string_view key, SettingType type) const;

    [[nodiscard]] bool is_true(std::string_view key) const {
        const SettingValue* value = find(key, SettingType::truth);
        return value != nullptr && value->truth;
    }

private:
    std::vector<SettingValue> fields_;
};

}  // namespace meshclock
