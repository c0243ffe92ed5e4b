// SPDX-License-Identifier: MIT OR GPL-2.0
// What `meshclock doctor` finds out about a host, and what it makes of that.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "config/settings.hpp"
#include "daemon/services/problems.hpp"
#include "host/clock/module_absence.hpp"

namespace meshclock::cli {

struct NicFacts {
    std::string name;
    bool has_clock = false;
    std::string obstacle{};  ///< Why it cannot stamp NTP, though it has a clock.
    bool stamping = false;   ///< It is set to stamp NTP.
};

struct RivalFacts {
    std::string name;
    int pid = 0;
};

/// From a running agent's status.
struct AgentFacts {
    std::string status;
    std::string timestamps;
    std::string module_obstacle{};  ///< Empty if it feeds the module.
    bool steering = false;
    bool has_fleet_time = false;
    std::vector<Problem> problems{};
};

struct Facts {
    Settings settings;
    std::string config;        ///< The file, if there is one.
    std::string config_error;  ///< If it has one, the settings are the defaults.
    std::optional<AgentFacts> agent;
    std::string agent_error;  ///< Why there is none, unless it is simply not running.

    std::optional<std::string> cpu_counter_obstacle;
    std::optional<ModuleAbsence> module_absence;
    bool has_bpf = false;
    bool kernel_btf = false;
    bool module_btf = false;
    bool kernel_is_secret = false;  ///< Lockdown's "confidentiality".
    std::string kernel_release;
    std::vector<NicFacts> nics;

    std::uint64_t capabilities = 0;  ///< The caller's: a bit for each.
    bool user_exists = true;
    std::vector<std::string> closed_folders;  ///< Those that the caller cannot write.
    std::string page_error;                   ///< Why the caller cannot read an agent's clock.

    std::vector<RivalFacts> rivals;
    std::vector<SourceFacts> sources;
};

struct DoctorFinding {
    std::string check;
    Level level = Level::ok;
    std::string text;
    std::string cure{};  ///< Empty only if it is ok.
};

std::vector<DoctorFinding> judge(const Facts& facts);

/// Fills in what /dev, /proc and /sys show under `root`, which is empty for this host's own.
void read_kernel_facts(Facts& facts, const std::string& root);

/// Fills in the TSC, the NICs and the caller's permissions. It changes nothing.
void read_host_facts(Facts& facts);

/// Sends a plain request or two to each source in the settings, and waits a few seconds at most.
std::vector<SourceFacts> try_sources(const Settings& settings);

}  // namespace meshclock::cli
