// SPDX-License-Identifier: MIT OR GPL-2.0
#include "config/settings_text.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "base/quoted.hpp"

namespace meshclock {
namespace {

// What a key comes to when it is not set, where that is one value. A test holds this to the manual.
constexpr std::pair<std::string_view, std::string_view> kDefaults[] = {
    {"anchor_lease", "30"},
    {"clockbound_time", R"("utc")"},
    {"counter", R"("auto")"},
    {"estimator", R"("adaptive")"},
    {"fleet_epoch", "0"},
    {"fleet_peers", "6"},
    {"history_days", "400"},
    {"leap", R"("step")"},
    {"lookup_interval", "64"},
    {"max_distance", "16"},
    {"max_drift_ppm", "15"},
    {"max_jump", "2592000"},
    {"metrics_address", R"("127.0.0.1")"},
    {"module", R"("auto")"},
    {"nts_port", "4460"},
    {"peer_ports", "1"},
    {"rate_limit", "512"},
    {"reference", "false"},
    {"reference_error", "0"},
    {"refuse_for", "86400"},
    {"seccomp", R"("off")"},
    {"stamp_log_bytes", "16777216"},
    {"stamp_log_old_files", "4"},
    {"steer", "false"},
    {"step", R"("startup")"},
    {"step_threshold", "0.1"},
    {"step_window", "128"},
    {"timestamps", R"("auto")"},
    {"unauthenticated_servers", R"("watch")"},
};

std::string toml_of(const SettingValue& value) {
    switch (value.type) {
        case SettingType::truth:
            return value.truth ? "true" : "false";
        case SettingType::number:
            return fmt::format("{}", value.number);
        case SettingType::tables:
            break;
        default:
            return in_quotes(value.text);
    }
    std::string fields;
    for (const SettingValue& field : value.fields) {
        fields += fmt::format("{} {} = {}", fields.empty() ? "" : ",", field.key, toml_of(field));
    }
    return '{' + fields + " }";
}

std::string default_of(const Setting& setting, const Settings& settings) {
    if (setting.key == "run_dir" || setting.key == "state_dir") {
        return in_quotes(setting.key == "run_dir" ? settings.run_dir : settings.state_dir);
    }
    const auto* found =
        std::ranges::find(kDefaults, setting.key, [](const auto& any) { return any.first; });
    return std::string{found != std::end(kDefaults) ? found->second : ""};
}

/// A drop-in may repeat a source, which is then passed over, and which one file could not repeat.
bool is_in_force(const Assignment& item, const Settings& settings) {
    return !item.empty_list &&
           std::ranges::count(settings.passed_over, &item - settings.assignments.data()) == 0;
}

std::string list_of(const Setting& setting, const Settings& settings) {
    std::string items;
    for (const Assignment& item : settings.assignments) {
        if (item.setting == &setting && is_in_force(item, settings)) {
            items += fmt::format("    {},  # {}\n", toml_of(item.value), printable(item.origin));
        }
    }
    return fmt::format("{} = [{}{}]\n", setting.key, items.empty() ? "" : "\n", items);
}

}  // namespace

std::string effective_config(const Settings& settings) {
    std::string set = "version = 1\n";
    std::string unset;
    for (const Setting& setting : all_settings()) {
        const auto origin = settings.origins.find(setting.key);
        if (origin == settings.origins.end()) {
            const std::string value = default_of(setting, settings);
            unset += value.empty() ? fmt::format("# {} is not set\n", setting.key)
                                   : fmt::format("# {} = {}\n", setting.key, value);
        } else if (setting.is_list()) {
            set += list_of(setting, settings);
        } else {
            set += fmt::format("{} = {}  # {}\n", setting.key,
                               toml_of(values_of(setting, settings).front()),
                               printable(origin->second));
        }
    }
    for (const std::string& name : settings.node.disabled) {
        set += fmt::format("# {} is disabled\n", in_quotes(name));
    }
    return set + "\n# The defaults:\n" + unset;
}

std::vector<std::string> changes_between(const Settings& before, const Settings& after) {
    std::vector<std::string> changes;
    for (const Setting& setting : all_settings()) {
        const std::vector<SettingValue> old = values_of(setting, before);
        const std::vector<SettingValue> now = values_of(setting, after);
        if (!setting.is_list()) {
            const auto text = [](const auto& values) {
                return values.empty() ? "not set" : toml_of(values.front());
            };
            if (old != now) {
                changes.push_back(
                    fmt::format("{}: was {}, and is {}", setting.key, text(old), text(now)));
            }
            continue;
        }
        for (const auto& [from, to, verb] :
             {std::tuple{&old, &now, "removed"}, {&now, &old, "added"}}) {
            for (const SettingValue& value : *from) {
                if (std::ranges::find(*to, value) == to->end()) {
                    changes.push_back(fmt::format("{}: {} {}", setting.key, verb, toml_of(value)));
                }
            }
        }
    }
    return changes;
}

}  // namespace meshclock
