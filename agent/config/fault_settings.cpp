// SPDX-License-Identifier: MIT OR GPL-2.0
#include "config/fault_settings.hpp"

#include <array>

#include "config/settings.hpp"

namespace meshclock {
namespace {

using Value = const SettingValue&;

// Longer than any two times that NTP can state are apart.
constexpr Duration kForEver = 5'000'000'000s;
constexpr double kMostLiars = 127;

constexpr std::array<Setting, 3> kSettings{{
    {"max_jump", SettingType::number, Setting::Change::at_reload,
     [](Settings& s, Value v) { s.node.policy.max_jump = seconds_within(v, 0s, kForEver); }},
    {"refuse_for", SettingType::number, Setting::Change::at_reload,
     [](Settings& s, Value v) { s.node.policy.refuse_for = seconds_within(v, 0s, kForEver); }},
    {"liars", SettingType::number, Setting::Change::at_reload,
     [](Settings& s, Value v) { s.node.policy.liars = whole_within(v, 0, kMostLiars, "sources"); }},
}};

}  // namespace

std::span<const Setting> fault_settings() {
    return kSettings;
}

}  // namespace meshclock
