// SPDX-License-Identifier: MIT OR GPL-2.0
// What `meshclock doctor` finds out about a host, and what it makes of that.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "config/settings.hpp"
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

struct SourceFacts {
    std::string name;
    std::string state;  ///< As in `meshclock sources`, or "answers", or "untried".
    std::string detail{};
    std::string reason{};  ///< If it is known. `detail` then explains it.
};

struct ProblemFacts {
    std::string cause;
    std::string cure;
};

/// From a running agent's status.
struct AgentFacts {
    std::string status;
    std::string timestamps;
    std::string module_obstacle{};  ///< Empty if it feeds the module.
    bool steering = false;
    std::string fleet_status{};  ///< Empty if it has no anchors.
    std::vector<ProblemFacts> fleet_problems{};
    std::string missed_target{};   ///< Why `bound_target` is not met, and the cure.
    bool drifts_too_much = false;  ///< The counter's rate has changed by more than is allowed.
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

enum class Level {
    ok,
    note,     ///< It could be more accurate, or something could not be checked.
    warning,  ///< Something is wrong, but time can be kept.
    failure,  ///< Time cannot be kept as the settings ask.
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
