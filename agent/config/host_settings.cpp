// SPDX-License-Identifier: MIT OR GPL-2.0
#include "config/host_settings.hpp"

#include "config/settings.hpp"

namespace meshclock {
namespace {

void set_user(Settings& settings, const SettingValue& value) {
    settings.host.user = value.text;
}

void set_seccomp(Settings& settings, const SettingValue& value) {
    settings.host.seccomp = one_of<std::optional<UnlistedCall>>(
        value,
        {{"off", std::nullopt}, {"on", UnlistedCall::fails}, {"strict", UnlistedCall::fatal}});
}

constexpr Setting kSettings[] = {
    {"user", SettingType::text, Setting::Change::at_restart, set_user},
    {"seccomp", SettingType::text, Setting::Change::at_restart, set_seccomp},
};

}  // namespace

std::span<const Setting> host_settings() {
    return kSettings;
}

bool serves_on_reserved_port(const Settings& settings) {
    return settings.listen ? settings.listen->port < IPPORT_RESERVED
                           : !settings.node.allow.empty() || settings.in_mesh();
}

void check_host_settings(const Settings& /*settings*/) {}

}  // namespace meshclock
