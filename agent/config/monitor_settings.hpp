// SPDX-License-Identifier: MIT OR GPL-2.0
// The settings for metrics.
#pragma once

#include <optional>

#include "base/address.hpp"
#include "config/setting_values.hpp"

namespace meshclock {

struct MonitorSettings {
    std::optional<std::uint16_t> metrics_port;
    std::optional<Endpoint> metrics_address;  ///< Its port means nothing.

    /// Where to serve metrics, if anywhere.
    [[nodiscard]] std::optional<Endpoint> metrics() const;
};

std::span<const Setting> monitor_settings();

/// Refuses settings that contradict each other, with std::invalid_argument.
void check_monitor_settings(const Settings& settings);

}  // namespace meshclock
