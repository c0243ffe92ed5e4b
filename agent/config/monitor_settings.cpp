// SPDX-License-Identifier: MIT OR GPL-2.0
#include "config/monitor_settings.hpp"

#include <sys/un.h>

#include <stdexcept>

#include "config/settings.hpp"
#include "host/net/socket_address.hpp"

namespace meshclock {
namespace {

constexpr Address kLoopback = Address::v4(0x7f000001);

void set_port(Settings& settings, const SettingValue& value) {
    settings.monitor.metrics_port = static_cast<std::uint16_t>(whole_within(value, 1, 65535, ""));
}

void set_address(Settings& settings, const SettingValue& value) {
    std::string host = value.text;
    if (host.starts_with('[') && host.ends_with(']')) {
        host = host.substr(1, host.size() - 2);
    }
    settings.monitor.metrics_address = numeric_endpoint({host});
    if (!settings.monitor.metrics_address) {
        throw std::invalid_argument("\"" + value.text +
                                    "\" is not an IP address; give one without a port, or \"::\" "
                                    "for all of this host's");
    }
}

void set_chrony_port(Settings& settings, const SettingValue& value) {
    settings.monitor.chrony_port = static_cast<std::uint16_t>(whole_within(value, 0, 65535, ""));
}

void set_chrony_socket(Settings& settings, const SettingValue& value) {
    if (!value.text.empty() && (!value.text.starts_with('/') || value.text.ends_with('/') ||
                                value.text.size() >= sizeof sockaddr_un::sun_path)) {
        throw std::invalid_argument(
            R"(give a file's path from /, of under 108 bytes, or "" for none)");
    }
    settings.monitor.chrony_socket = value.text;
}

void set_clockbound_time(Settings& settings, const SettingValue& value) {
    settings.monitor.clockbound_fleet = one_of<bool>(value, {{"utc", false}, {"fleet", true}});
}

constexpr Setting kSettings[] = {
    {"chrony_port", SettingType::number, Setting::Change::at_restart, set_chrony_port},
    {"chrony_socket", SettingType::text, Setting::Change::at_restart, set_chrony_socket},
    {"clockbound_dir", SettingType::text, Setting::Change::at_restart,
     [](Settings& s, const SettingValue& v) { s.monitor.clockbound_dir = v.text; }},
    {"clockbound_time", SettingType::text, Setting::Change::at_restart, set_clockbound_time},
    {"history_days", SettingType::number, Setting::Change::at_restart,
     [](Settings& s, const SettingValue& v) {
         s.monitor.history_days = whole_within(v, 0, 3660, "days");
     }},
    {"metrics_port", SettingType::number, Setting::Change::at_restart, set_port},
    {"metrics_address", SettingType::text, Setting::Change::at_restart, set_address},
};

}  // namespace

std::optional<Endpoint> MonitorSettings::metrics() const {
    Endpoint endpoint = metrics_address.value_or(Endpoint{kLoopback});
    endpoint.port = metrics_port.value_or(0);
    return metrics_port ? std::optional{endpoint} : std::nullopt;
}

std::span<const Setting> monitor_settings() {
    return kSettings;
}

void check_monitor_settings(const Settings& settings) {
    if (settings.monitor.metrics_address && !settings.monitor.metrics_port) {
        throw std::invalid_argument(
            "metrics_address is set, but metrics are off without a port; set metrics_port too");
    }
    if (settings.monitor.clockbound_fleet && settings.anchors.present.empty()) {
        throw std::invalid_argument(settings.origins.at("clockbound_time") +
                                    ": there is no fleet time without anchors; set `anchors` too");
    }
}

}  // namespace meshclock
