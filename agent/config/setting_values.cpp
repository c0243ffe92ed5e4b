// SPDX-License-Identifier: MIT OR GPL-2.0
#include "config/setting_values.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <stdexcept>

#include "base/text.hpp"

namespace meshclock {
namespace {

[[noreturn]] void refuse(const SettingValue& value, const std::string& cause) {
    throw std::invalid_argument(value.key.empty() ? cause : value.key + ": " + cause);
}

std::string joined(std::span<const std::string_view> words) {
    std::string text;
    for (const std::string_view word : words) {
        text += (text.empty() ? "" : ", ") + std::string{word};
    }
    return text;
}

}  // namespace

void require_type(const SettingValue& value, SettingType type) {
    if (value.type != type) {
        refuse(value, type == SettingType::truth ? "wrong type; give true or false, without quotes"
                      : type == SettingType::number ? "wrong type; give a number, without quotes"
                                                    : "wrong type; give a string in quotes");
    }
    if (value.text.find('\0') != std::string::npos) {
        refuse(value, "it holds a NUL character; remove it");
    }
}

double within(const SettingValue& value, double low, double high, std::string_view unit) {
    if (std::isnan(value.number) || value.number < low || value.number > high) {
        refuse(value, fmt::format("{} is out of range; give {} to {}{}{}", value.number, low, high,
                                  unit.empty() ? "" : " ", unit));
    }
    return value.number;
}

Duration seconds_within(const SettingValue& value, Duration low, Duration high) {
    const auto exact = [](Duration limit) { return std::chrono::duration<double>{limit}.count(); };
    return from_seconds(within(value, exact(low), exact(high), "seconds"));
}

unsigned whole_within(const SettingValue& value, double low, double high, std::string_view unit) {
    if (within(value, low, high, unit) != std::floor(value.number)) {
        refuse(value, fmt::format("{} is not a whole number", value.number));
    }
    return static_cast<unsigned>(value.number);
}

const std::string& not_empty(const SettingValue& value, std::string_view what) {
    if (value.text.empty()) {
        refuse(value, fmt::format("it is empty; name {}", what));
    }
    return value.text;
}

std::string cure_for_unknown(std::string_view word, std::span<const std::string_view> words,
                             std::string_view title) {
    const std::string_view meant = likely_meant(word, words);
    return meant.empty() ? fmt::format("{} {}", title, joined(words))
                         : fmt::format("did you mean \"{}\"?", meant);
}

std::size_t place_among(const SettingValue& value, std::span<const std::string_view> words) {
    const auto found = std::ranges::find(words, value.text);
    if (found == words.end()) {
        refuse(value, fmt::format("\"{}\" is not one of {}", value.text, joined(words)));
    }
    return found - words.begin();
}

Fields::Fields(const SettingValue& item, std::initializer_list<std::string_view> keys)
    : fields_(item.fields) {
    if (item.type != SettingType::tables) {
        require_type(item, SettingType::text);
        fields_.emplace_back(item).key = *keys.begin();
    }
    for (const SettingValue& field : fields_) {
        if (std::ranges::find(keys, field.key) == keys.end()) {
            refuse(item, fmt::format("unknown key \"{}\"; {}", field.key,
                                     cure_for_unknown(field.key, keys, "the keys are")));
        }
    }
}

const SettingValue* Fields::find(std::string_view key, SettingType type) const {
    const auto found = std::ranges::find(fields_, key, &SettingValue::key);
    if (found == fields_.end()) {
        return nullptr;
    }
    require_type(*found, type);
    return &*found;
}

const SettingValue& Fields::need(std::string_view key, SettingType type) const {
    const SettingValue* found = find(key, type);
    if (found == nullptr) {
        throw std::invalid_argument(fmt::format("\"{}\" is missing from the table; add it", key));
    }
    return *found;
}

}  // namespace meshclock
