// SPDX-License-Identifier: MIT OR GPL-2.0
#include "config/clock_settings.hpp"

#include "config/settings.hpp"

namespace meshclock {

namespace {

void set_step(Settings& settings, const SettingValue& value) {
    using enum StepPolicy;
    settings.servo.step = one_of<StepPolicy>(value, {{"startup", startup},
                                                     {"never", never},
                                                     {"always", always},
                                                     {"startup-only", startup_only},
                                                     {"forward", forward}});
}

void set_step_threshold(Settings& settings, const SettingValue& value) {
    settings.servo.step_threshold = seconds_within(value, 1ms, 24h);
}

void set_step_window(Settings& settings, const SettingValue& value) {
    settings.servo.step_window = seconds_within(value, 0s, 24h);
}

void set_leap(Settings& settings, const SettingValue& value) {
    settings.clock.leap =
        one_of<LeapMode>(value, {{"step", LeapMode::step}, {"smear", LeapMode::smear}});
}

void set_leap_list(Settings& settings, const SettingValue& value) {
    settings.clock.leap_list = not_empty(value, "a file");
}

constexpr Setting kSettings[] = {
    {"step", SettingType::text, Setting::Change::at_restart, set_step},
    {"step_threshold", SettingType::number, Setting::Change::at_restart, set_step_threshold},
    {"step_window", SettingType::number, Setting::Change::at_restart, set_step_window},
    {"leap", SettingType::text, Setting::Change::at_restart, set_leap},
    {"leap_list", SettingType::text, Setting::Change::at_reload, set_leap_list},
};

}  // namespace

std::span<const Setting> clock_settings() {
    return kSettings;
}

void check_clock_settings(const Settings& /*settings*/) {}

}  // namespace meshclock
