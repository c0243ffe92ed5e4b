// SPDX-License-Identifier: MIT OR GPL-2.0
#include "config/source_edits.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "config/config_file.hpp"

namespace meshclock {
namespace {

constexpr const char* kEditOrigin = "meshclock source add";

/// The host, as it was written, of an item of `servers`, `pools` or `peers`.
std::optional<std::string> source_named_in(const Assignment& item) {
    const std::string_view key = item.setting->key;
    if (item.empty_list || (key != "servers" && key != "pools" && key != "peers")) {
        return std::nullopt;
    }
    const auto field = std::ranges::find(item.value.fields, "address", &SettingValue::key);
    return field != item.value.fields.end() ? field->text : item.value.text;
}

bool is_source(const Assignment& item, const std::string& name) {
    const std::optional<std::string> own = source_named_in(item);
    return own && anchor_name(parse_host_port(*own)) == anchor_name(parse_host_port(name));
}

}  // namespace

Settings SourceEdits::applied_to(const Settings& files) const {
    std::vector<Assignment> all = files.assignments;
    for (const std::string& name : removed_) {
        std::erase_if(all, [&](const Assignment& item) { return is_source(item, name); });
    }
    all.insert(all.end(), added_.begin(), added_.end());
    Settings settings = make_settings(std::move(all));
    settings.node.disabled = disabled_;
    return settings;
}

void SourceEdits::add(std::string_view toml, const Settings& files) {
    std::vector<Assignment> given = parse_config(toml, kEditOrigin).assignments;
    const auto name = given.size() == 1 ? source_named_in(given.front()) : std::nullopt;
    if (!name) {
        throw std::invalid_argument("give one server, pool or peer");
    }
    Assignment& item = given.front();
    item.origin = kEditOrigin;
    for (const Assignment& other : applied_to(files).assignments) {
        if (is_source(other, *name) && other.setting == item.setting &&
            other.value.fields == item.value.fields) {
            return;
        }
    }
    SourceEdits trial = *this;
    trial.added_.push_back(item);
    std::ignore = trial.applied_to(files);
    // If a file comes to name it too, the file's entry counts.
    item.drop_in = true;
    added_.push_back(std::move(item));
}

void SourceEdits::remove(const std::string& name, const Settings& files) {
    const auto is_it = [&name](const Assignment& item) { return is_source(item, name); };
    std::erase_if(added_, is_it);
    if (std::ranges::any_of(files.assignments, is_it) && std::ranges::count(removed_, name) == 0) {
        removed_.push_back(name);
    }
}

bool SourceEdits::set_disabled(const std::string& name, bool disabled) {
    if (!disabled) {
        return std::erase(disabled_, name) > 0;
    }
    if (std::ranges::count(disabled_, name) > 0) {
        return false;
    }
    disabled_.push_back(name);
    return true;
}

}  // namespace meshclock
