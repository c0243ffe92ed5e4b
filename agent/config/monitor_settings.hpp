// SPDX-License-Identifier: MIT OR GPL-2.0
// The settings for metrics, the history, and other programs' protocols.
#pragma once

#include <optional>

#include "base/address.hpp"
#include "config/setting_values.hpp"

namespace meshclock {

struct MonitorSettings {
    std::optional<std::uint16_t> metrics_port;
    std::optional<Endpoint> metrics_address;  ///< Its port means nothing.
    std::uint16_t chrony_port = 0;            ///< 0 for none.
    std::string chrony_socket;                ///< Empty for none, as is the next.
    std::string clockbound_dir;
    bool clockbound_fleet = false;  ///< Its bound is to fleet time.
    unsigned history_days = 400;    ///< 0 for no history.

    /// Where to serve metrics, if anywhere.
    [[nodiscard]] std::optional<Endpoint> metrics() const;
};

std::span<const Setting> monitor_settings();

/// Refuses settings that contradict each other, with std::invalid_argument.
void check_monitor_settings(const Settings& settings);

}  // namespace meshclock
