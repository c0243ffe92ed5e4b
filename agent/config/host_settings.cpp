// SPDX-License-Identifier: MIT OR GPL-2.0
#include "config/host_settings.hpp"

#include <net/if.h>

#include <stdexcept>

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

const std::string& interface_name(const SettingValue& value, std::string_view or_else) {
    const std::string& name = not_empty(value, "an interface");
    if (name.size() >= IFNAMSIZ || name.find_first_of("/:* \t\n") != std::string::npos) {
        throw std::invalid_argument("give an interface's name as `ip link` shows it" +
                                    std::string{or_else});
    }
    return name;
}

void add_hardware_interface(Settings& settings, const SettingValue& value) {
    settings.host.hardware_interfaces.names.push_back(
        value.text == NicGrants::kAll ? value.text : interface_name(value, R"(, or "*")"));
}

void add_xdp_interface(Settings& settings, const SettingValue& value) {
    settings.host.xdp_interfaces.push_back(interface_name(value, ""));
}

constexpr Setting kSettings[] = {
    {"hardware_interfaces", SettingType::list, Setting::Change::at_restart, add_hardware_interface},
    {"xdp_interfaces", SettingType::list, Setting::Change::at_restart, add_xdp_interface},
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

NicGrants nic_grants(const Settings& settings) {
    const NicGrants& listed = settings.host.hardware_interfaces;
    return listed.names.empty() && settings.timestamps == StampSource::hardware
               ? NicGrants{{std::string{NicGrants::kAll}}}
               : listed;
}

void check_host_settings(const Settings& settings) {
    if (!settings.host.hardware_interfaces.names.empty() &&
        settings.timestamps.value_or(StampSource::hardware) != StampSource::hardware) {
        throw std::invalid_argument(
            R"(`hardware_interfaces` needs `timestamps` to be "auto" or "hardware")");
    }
}

}  // namespace meshclock
