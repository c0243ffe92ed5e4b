// SPDX-License-Identifier: MIT OR GPL-2.0
// What the agent was told to do, and the tables from which the file and the flags set it.
#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "base/stamp.hpp"
#include "client/mapping.hpp"
#include "clock/servo.hpp"
#include "config/anchor_settings.hpp"
#include "config/clock_settings.hpp"
#include "config/fault_settings.hpp"
#include "config/fleet_settings.hpp"
#include "config/host_settings.hpp"
#include "config/monitor_settings.hpp"
#include "config/security_settings.hpp"
#include "host/net/socket_address.hpp"
#include "host/stamp/stamp_log_file.hpp"
#include "source/config.hpp"

namespace meshclock {

constexpr std::size_t kMaxSources = 256;

enum class ModuleUse { automatic, off, required };

struct SourceSetting {
    std::string name;  ///< As it was written.
    HostPort target;
    SourceAuth auth{};
    SourceOptions options{};
    unsigned count = 1;  ///< How many of a pool's addresses are used at once.
};

/// One value, or one item of a list, as it was given.
struct Assignment {
    const Setting* setting = nullptr;
    SettingValue value;
    std::string origin;       ///< "FILE:LINE: KEY", or "--FLAG".
    bool drop_in = false;     ///< It is from an included file.
    bool empty_list = false;  ///< It has no value, and only shows that the key was given.
};

struct Settings {
    NodeConfig node;  ///< Its counter and period are filled in from the host.
    std::vector<SourceSetting> servers;
    std::vector<SourceSetting> pools;
    std::vector<SourceSetting> peers;
    std::optional<Endpoint> listen;
    bool steer = false;
    ServoConfig servo;
    std::optional<meshclock_counter> counter;  ///< Unset: the best that there is.
    std::optional<StampSource> timestamps;     ///< Likewise.
    ModuleUse module = ModuleUse::automatic;
    std::string run_dir = meshclock_default_run_dir();
    std::string state_dir = "/var/lib/meshclock";
    std::string stamp_log;  ///< Empty for none. A relative path is in state_dir.
    StampLogLimits stamp_log_limits;

    ClockSettings clock;
    HostSettings host;
    SecuritySettings security;
    FleetSettings fleet;
    AnchorSettings anchors;
    MonitorSettings monitor;

    std::vector<Assignment> assignments;      ///< What all the above was made from.
    std::vector<std::ptrdiff_t> passed_over;  ///< The places of those that repeat an earlier one.
    /// The origin of each key's last assignment.
    std::map<std::string, std::string, std::less<>> origins;

    /// Whether other agents are expected to poll this one.
    [[nodiscard]] bool in_mesh() const { return !peers.empty() || !anchors.present.empty(); }
};

std::span<const Setting> all_settings();

/// Null if there is no such key.
const Setting* find_setting(std::string_view key);

/// Throws std::invalid_argument, with the origin and the cause, at a bad value or a contradiction.
Settings make_settings(std::vector<Assignment> assignments);

/// The values in force: a list's items, or else the last one given.
std::vector<SettingValue> values_of(const Setting& setting, const Settings& settings);

struct Reloaded {
    Settings settings;
    std::vector<std::string_view> awaiting_restart;  ///< Keys that changed, and were left alone.
};

/// `wanted`, but with the running values of the keys that only a restart can change. It throws as
/// make_settings() does.
Reloaded reload_settings(const Settings& running, const Settings& wanted);

}  // namespace meshclock
