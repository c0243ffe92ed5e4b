// SPDX-License-Identifier: MIT OR GPL-2.0
#include "config/monitor_settings.hpp"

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

constexpr Setting kSettings[] = {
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
}

}  // namespace meshclock
