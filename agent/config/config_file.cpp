// SPDX-License-Identifier: MIT OR GPL-2.0
#include "config/config_file.hpp"

#include <fmt/format.h>

#define TOML_HEADER_ONLY 0
#include <toml++/toml.h>

#include <algorithm>
#include <sstream>
#include <stdexcept>

#include "base/text.hpp"
#include "base/toml_keys.hpp"

namespace meshclock {
namespace {

constexpr std::int64_t kConfigVersion = 1;

std::string place_of(const std::string& name, const toml::source_region& where) {
    return fmt::format("{}:{}", name, where.begin.line);
}

[[noreturn]] void refuse_unknown(const toml::key& key, const std::string& name) {
    std::vector<std::string_view> keys{"version", "include"};
    for (const Setting& setting : all_settings()) {
        keys.push_back(setting.key);
    }
    throw std::invalid_argument(fmt::format("{}: unknown key \"{}\"; {}",
                                            place_of(name, key.source()), key.str(),
                                            cure_for_unknown(key.str(), keys, "the keys are")));
}

SettingValue scalar_of(const toml::node& node) {
    if (const auto* truth = node.as_boolean()) {
        return {.type = SettingType::truth, .truth = truth->get()};
    }
    if (node.is_number()) {
        return {.type = SettingType::number,
                .number = node.is_integer() ? static_cast<double>(node.as_integer()->get())
                                            : node.as_floating_point()->get()};
    }
    if (const auto* text = node.as_string()) {
        return {.text = text->get()};
    }
    return {.type = SettingType::list};  // No check accepts this for one value.
}

SettingValue value_of(const toml::node& node) {
    if (!node.is_table()) {
        return scalar_of(node);
    }
    SettingValue table{.type = SettingType::tables};
    for (const auto& [key, field] : *node.as_table()) {
        table.fields.emplace_back(scalar_of(field)).key = key.str();
    }
    return table;
}

std::string origin_of(const toml::key& key, const toml::node& node, const std::string& name) {
    return fmt::format("{}: {}", place_of(name, node.source()), key.str());
}

const toml::array& list_in(const toml::key& key, const toml::node& node, const std::string& name) {
    if (!node.is_array()) {
        throw std::invalid_argument(origin_of(key, node, name) +
                                    R"(: wrong type; give a list, as in ["first", "second"])");
    }
    return *node.as_array();
}

void add_includes(ConfigFile& file, const toml::key& key, const toml::node& node,
                  const std::string& name) {
    for (const toml::node& item : list_in(key, node, name)) {
        const std::string path = item.value_exact<std::string>().value_or("");
        if (path.empty() || path.find('\0') != std::string::npos) {
            throw std::invalid_argument(origin_of(key, item, name) +
                                        ": give the path of a folder or a file, in quotes");
        }
        file.includes.push_back({path, origin_of(key, item, name)});
    }
}

void add_assignments(ConfigFile& file, const toml::key& key, const toml::node& node,
                     const std::string& name) {
    const Setting* setting = find_setting(key.str());
    if (setting == nullptr) {
        refuse_unknown(key, name);
    }
    if (!setting->is_list()) {
        file.assignments.push_back({setting, value_of(node), origin_of(key, node, name)});
        return;
    }
    if (list_in(key, node, name).empty()) {
        file.assignments.push_back({setting, {}, origin_of(key, node, name)});
        file.assignments.back().empty_list = true;
    }
    for (const toml::node& item : list_in(key, node, name)) {
        file.assignments.push_back({setting, value_of(item), origin_of(key, item, name)});
    }
}

/// Refuses what toml++ would place on the wrong line, or would overflow its stack on.
void check_text(std::string_view text, const std::string& name) {
    if (text.starts_with("\xff\xfe") || text.starts_with("\xfe\xff") ||
        text.substr(0, 2).find('\0') != std::string_view::npos) {
        throw std::invalid_argument(name + ":1: this is UTF-16 or UTF-32; save it as UTF-8");
    }
    std::istringstream lines{std::string{text}};
    std::string line;
    for (int number = 1; std::getline(lines, line); ++number) {
        std::erase_if(line, [](char c) { return c == '\t' || c == '\r'; });
        if (printable(line) != line) {
            throw std::invalid_argument(fmt::format(
                "{}:{}: this holds a control character, or is not UTF-8; save it as plain UTF-8",
                name, number));
        }
    }
    if (const auto problem = find_overlong_key(text, name)) {
        throw std::invalid_argument(*problem);
    }
}

toml::table parse_toml(std::string_view text, const std::string& name) {
    check_text(text, name);
    try {
        return toml::parse(text);
    } catch (const toml::parse_error& error) {
        throw std::invalid_argument(fmt::format(
            "{}: not valid TOML: {}", place_of(name, error.source()), error.description()));
    }
}

}  // namespace

ConfigFile parse_config(std::string_view text, const std::string& name) {
    const toml::table table = parse_toml(text, name);
    // First, since a later version may have keys that this one does not know.
    if (const toml::node* version = table.get("version");
        version != nullptr && version->value_exact<std::int64_t>() != kConfigVersion) {
        throw std::invalid_argument(
            fmt::format("{}: version: this meshclockd reads only version = {}, without "
                        "quotes; upgrade it, or correct the file",
                        place_of(name, version->source()), kConfigVersion));
    }
    ConfigFile file;
    for (const auto& [key, node] : table) {
        if (key == "include") {
            add_includes(file, key, node, name);
        } else if (key != "version") {
            add_assignments(file, key, node, name);
        }
    }
    return file;
}

}  // namespace meshclock
