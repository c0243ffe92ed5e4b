// SPDX-License-Identifier: MIT OR GPL-2.0
#include "config/settings.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <stdexcept>
#include <utility>

#include "config/source_settings.hpp"

namespace meshclock {
namespace {

using Type = SettingType;
using enum Setting::Change;
using Value = const SettingValue&;

void set_listen(Settings& settings, Value value) {
    settings.listen = numeric_endpoint(parse_host_port(value.text));
    if (!settings.listen) {
        throw std::invalid_argument(fmt::format(
            "\"{}\" is a name; give one of this host's addresses, or [::] for all", value.text));
    }
}

void set_estimator(Settings& settings, Value value) {
    using enum EstimatorKind;
    settings.node.estimator =
        one_of<EstimatorKind>(value, {{name_of(adaptive), adaptive}, {name_of(tsc_ntp), tsc_ntp}});
}

void set_counter(Settings& settings, Value value) {
    settings.counter = one_of<std::optional<meshclock_counter>>(
        value, {{"auto", std::nullopt},
                {"tsc", MESHCLOCK_COUNTER_TSC},
                {"cntvct", MESHCLOCK_COUNTER_CNTVCT},
                {"monotonic-raw", MESHCLOCK_COUNTER_MONOTONIC_RAW}});
}

void set_timestamps(Settings& settings, Value value) {
    settings.timestamps =
        one_of<std::optional<StampSource>>(value, {{"auto", std::nullopt},
                                                   {"hardware", StampSource::hardware},
                                                   {"bpf", StampSource::bpf},
                                                   {"socket", StampSource::socket},
                                                   {"user", StampSource::user}});
}

void set_module(Settings& settings, Value value) {
    using enum ModuleUse;
    settings.module =
        one_of<ModuleUse>(value, {{"auto", automatic}, {"off", off}, {"required", required}});
}

constexpr Setting kSettings[] = {
    {"allow", Type::list, at_reload,
     [](Settings& s, Value v) { s.node.allow.push_back(parse_subnet(v.text)); }},
    {"listen", Type::text, at_restart, set_listen},
    {"reference", Type::truth, at_restart,
     [](Settings& s, Value v) { s.node.reference = v.truth; }},
    {"reference_error", Type::number, at_reload,
     [](Settings& s, Value v) { s.node.reference_error = seconds_within(v, 0s, 10s); }},
    {"poll", Type::number, at_reload,
     [](Settings& s, Value v) { s.node.poll = seconds_within(v, kMinPoll, kMaxPoll); }},
    {"max_drift_ppm", Type::number, at_restart,
     [](Settings& s, Value v) { s.node.max_drift = within(v, 0.001, 1000, "ppm") * 1e-6; }},
    {"bound_target", Type::number, at_reload,
     [](Settings& s, Value v) { s.node.bound_target = seconds_within(v, 1ns, 1000s); }},
    {"peer_ports", Type::number, at_restart,
     [](Settings& s, Value v) { s.node.peer_ports = whole_within(v, 1, kMaxPeerPorts, "ports"); }},
    {"estimator", Type::text, at_restart, set_estimator},
    {"steer", Type::truth, at_restart, [](Settings& s, Value v) { s.steer = v.truth; }},
    {"counter", Type::text, at_restart, set_counter},
    {"timestamps", Type::text, at_restart, set_timestamps},
    {"module", Type::text, at_restart, set_module},
    {"run_dir", Type::text, at_restart,
     [](Settings& s, Value v) { s.run_dir = not_empty(v, "a folder"); }},
    {"state_dir", Type::text, at_restart,
     [](Settings& s, Value v) { s.state_dir = not_empty(v, "a folder"); }},
    {"stamp_log", Type::text, at_restart, [](Settings& s, Value v) { s.stamp_log = v.text; }},
    {"stamp_log_bytes", Type::number, at_restart,
     [](Settings& s, Value v) {
         s.stamp_log_limits.max_bytes = whole_within(v, 1024, 4e9, "bytes");
     }},
    {"stamp_log_old_files", Type::number, at_restart,
     [](Settings& s, Value v) {
         s.stamp_log_limits.old_files = whole_within(v, 0, 1000, "files");
     }},
};

/// Returns false if it only repeats an earlier one.
bool apply(Settings& settings, const Assignment& assignment) {
    const Setting& setting = *assignment.setting;
    settings.origins[std::string{setting.key}] = assignment.origin;
    if (assignment.empty_list) {
        return true;
    }
    try {
        if (setting.type != Type::tables) {
            require_type(assignment.value, setting.is_list() ? Type::text : setting.type);
        }
        setting.set(settings, assignment.value);
    } catch (const std::invalid_argument& error) {
        if (!assignment.drop_in || dynamic_cast<const Repeated*>(&error) == nullptr) {
            throw std::invalid_argument(assignment.origin + ": " + error.what());
        }
        return false;
    }
    return true;
}

void check_together(const Settings& settings) {
    if (settings.steer && settings.node.reference) {
        throw std::invalid_argument(
            fmt::format("{} and {}: a reference takes its time from the system clock, so it cannot "
                        "also steer that clock; drop one of the two",
                        settings.origins.at("reference"), settings.origins.at("steer")));
    }
    if (settings.node.reference && settings.node.local_stratum != 0) {
        throw std::invalid_argument(
            fmt::format("{} and {}: one says that the system clock keeps UTC, and the other that "
                        "it does not; drop one of the two",
                        settings.origins.at("reference"), settings.origins.at("local_stratum")));
    }
    check_clock_settings(settings);
    check_host_settings(settings);
    check_security_settings(settings);
    check_fleet_settings(settings);
    check_anchor_settings(settings);
    check_monitor_settings(settings);
}

}  // namespace

std::span<const Setting> all_settings() {
    static const std::vector<Setting> settings = [] {
        std::vector<Setting> all;
        for (const auto table :
             {source_settings(), std::span<const Setting>{kSettings}, fault_settings(),
              clock_settings(), host_settings(), security_settings(), fleet_settings(),
              anchor_settings(), monitor_settings()}) {
            all.insert(all.end(), table.begin(), table.end());
        }
        return all;
    }();
    return settings;
}

const Setting* find_setting(std::string_view key) {
    const auto found = std::ranges::find(all_settings(), key, &Setting::key);
    return found != all_settings().end() ? &*found : nullptr;
}

Settings make_settings(std::vector<Assignment> assignments) {
    Settings settings;
    for (const Assignment& assignment : assignments) {
        if (!apply(settings, assignment)) {
            settings.passed_over.push_back(&assignment - assignments.data());
        }
    }
    settings.assignments = std::move(assignments);
    check_together(settings);
    return settings;
}

std::vector<SettingValue> values_of(const Setting& setting, const Settings& settings) {
    std::vector<SettingValue> values;
    for (const Assignment& assignment : settings.assignments) {
        if (assignment.setting == &setting && !assignment.empty_list) {
            values.resize(setting.is_list() ? values.size() : 0);
            values.push_back(assignment.value);
        }
    }
    return values;
}

Reloaded reload_settings(const Settings& running, const Settings& wanted) {
    std::vector<Assignment> merged;
    for (const auto& [from, change] : {std::pair{&running, at_restart}, {&wanted, at_reload}}) {
        for (const Assignment& assignment : from->assignments) {
            if (assignment.setting->change == change) {
                merged.push_back(assignment);
            }
        }
    }
    Reloaded result{make_settings(std::move(merged)), {}};
    for (const Setting& setting : all_settings()) {
        if (values_of(setting, result.settings) != values_of(setting, wanted)) {
            result.awaiting_restart.push_back(setting.key);
        }
    }
    return result;
}

}  // namespace meshclock
