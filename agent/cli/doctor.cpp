// SPDX-License-Identifier: MIT OR GPL-2.0
#include "cli/doctor.hpp"

#include <fmt/format.h>
#include <linux/capability.h>

#include <algorithm>
#include <cstring>

#include "host/clock/counter.hpp"

namespace meshclock::cli {
namespace {

using Findings = std::vector<DoctorFinding>;

bool holds(const Facts& facts, unsigned capability) {
    return ((facts.capabilities >> capability) & 1U) != 0;
}

/// What is asked for by name and is missing stops the agent from starting.
Level if_missing(bool required) {
    return required ? Level::failure : Level::note;
}

DoctorFinding judge_configuration(const Facts& facts) {
    if (!facts.config_error.empty()) {
        return {"configuration", Level::failure, facts.config_error,
                "correct it, and try `meshclockd --check --config " + facts.config + '`'};
    }
    if (facts.config.empty()) {
        return {"configuration", Level::note, "there is no file, so the defaults are assumed",
                "name the agent's file with --config"};
    }
    return {"configuration", Level::ok, facts.config + " is valid"};
}

DoctorFinding judge_agent(const Facts& facts) {
    if (!facts.agent_error.empty()) {
        return {"agent", Level::failure, facts.agent_error, "see its log, and restart it"};
    }
    if (!facts.agent) {
        return {"agent", Level::warning, "none is running in " + facts.settings.run_dir,
                "run `systemctl start meshclock`, or name its folder with --run-dir"};
    }
    return {"agent", Level::ok, "running, and " + facts.agent->status};
}

DoctorFinding judge_tsc(const Facts& facts) {
    if (facts.settings.counter.value_or(kCpuCounter) != kCpuCounter &&
        facts.settings.counter != MESHCLOCK_COUNTER_MONOTONIC_RAW) {
        return {"tsc", Level::failure, "`counter` names one that this processor does not have",
                "leave `counter` at \"auto\""};
    }
    if (!facts.cpu_counter_obstacle) {
        return {"tsc", Level::ok, std::string{kCpuCounterTitle} + " can be the counter"};
    }
    return {"tsc", if_missing(facts.settings.counter == kCpuCounter),
            *facts.cpu_counter_obstacle + "; CLOCK_MONOTONIC_RAW is slower to read",
            "leave `counter` at \"auto\"; on x86-64, see `dmesg | grep -i tsc`, and give a virtual "
            "machine the CPU flag invtsc"};
}

DoctorFinding judge_module(const Facts& facts) {
    if (facts.settings.module == ModuleUse::off) {
        return {"module", Level::ok, "turned off by the setting `module`"};
    }
    const bool required = facts.settings.module == ModuleUse::required;
    if (const auto& absence = facts.module_absence) {
        return {"module", if_missing(required), absence->cause + ", so there is no PTP clock",
                absence->cure};
    }
    if (facts.agent && !facts.agent->module_obstacle.empty()) {
        return {"module", Level::warning, "loaded, but not fed: " + facts.agent->module_obstacle,
                "put that right, and restart the agent"};
    }
    return {"module", Level::ok, facts.agent ? "loaded, and fed by the agent" : "loaded"};
}

DoctorFinding judge_btf(const Facts& facts) {
    if (!facts.kernel_btf) {
        return {"btf", if_missing(facts.settings.timestamps == StampSource::bpf),
                "the kernel has none, so BPF cannot stamp packets",
                "use a kernel built with CONFIG_DEBUG_INFO_BTF, and mount /sys"};
    }
    if (!facts.module_absence && !facts.module_btf) {
        return {"btf", Level::note, "the module has none, so BPF cannot read the counter",
                "install pahole and bpftool, and build the module again"};
    }
    return {"btf", Level::ok, facts.module_btf ? "the kernel and the module have it" : "present"};
}

DoctorFinding judge_bpf(const Facts& facts) {
    const Level level = if_missing(facts.settings.timestamps == StampSource::bpf);
    if (facts.settings.timestamps.value_or(StampSource::bpf) < StampSource::bpf) {
        return {"bpf", Level::ok, "turned off by the setting `timestamps`"};
    }
    if (!facts.has_bpf || !facts.kernel_btf ||
        strverscmp(facts.kernel_release.c_str(), "5.8") < 0) {
        return {"bpf", level, "this kernel cannot run the stamping programs",
                "use Linux 5.8 or later, built with CONFIG_BPF_SYSCALL and BTF"};
    }
    if (facts.kernel_is_secret) {
        return {"bpf", level, "lockdown keeps BPF from reading packets",
                "boot with lockdown=integrity"};
    }
    if (facts.agent) {
        const std::string& stamps = facts.agent->timestamps;
        if (stamps == "bpf" || stamps == "hardware") {
            return {"bpf", Level::ok, "the agent has " + stamps + " timestamps"};
        }
        return {"bpf", level, "the agent has only " + stamps + " timestamps",
                "give it CAP_BPF and CAP_PERFMON, and `timestamps = \"auto\"`; its log says more"};
    }
    if (!holds(facts, CAP_SYS_ADMIN) && !(holds(facts, CAP_BPF) && holds(facts, CAP_PERFMON))) {
        return {"bpf", level, "this user may not load the stamping programs",
                "start the agent as root, or with CAP_BPF and CAP_PERFMON"};
    }
    return {"bpf", Level::ok, "the kernel has it, and this user may load programs"};
}

void judge_nics(const Facts& facts, Findings& findings) {
    const auto stamps = [](const NicFacts& nic) { return nic.has_clock && nic.obstacle.empty(); };
    const Level level = if_missing(facts.settings.timestamps == StampSource::hardware &&
                                   std::ranges::none_of(facts.nics, stamps));
    const std::string cure =
        "for hardware timestamps, use a NIC for which `ethtool -T` shows a "
        "clock and the filter \"all\"";
    const NicGrants grants = nic_grants(facts.settings);
    for (const std::string& name : grants.names) {
        if (name != NicGrants::kAll && std::ranges::count(facts.nics, name, &NicFacts::name) == 0) {
            findings.push_back(
                {"nic", Level::warning,
                 "`hardware_interfaces` names " + name + ", which is no NIC here",
                 "check its spelling; for a bond, a bridge or a VLAN, name the NICs under it"});
        }
    }
    for (const NicFacts& nic : facts.nics) {
        if (stamps(nic) && (nic.stamping || grants.cover(nic.name))) {
            findings.push_back({"nic", Level::ok, nic.name + " can stamp NTP in hardware"});
        } else if (stamps(nic)) {
            findings.push_back(
                {"nic", Level::note,
                 nic.name + " could stamp NTP in hardware, which would take this host's driver and "
                            "interrupts out of each round trip, and so out of the bound",
                 "name it in `hardware_interfaces`, if its link may be reset once"});
        } else if (nic.has_clock) {
            findings.push_back({"nic", level, nic.name + ": " + nic.obstacle, cure});
        }
    }
    if (std::ranges::none_of(facts.nics, &NicFacts::has_clock)) {
        findings.push_back({"nic", level, "no interface that is up has a clock", cure});
    }
}

/// Without an agent, the question is whether the caller could start one.
void judge_permissions(const Facts& facts, Findings& findings) {
    const Settings& settings = facts.settings;
    const std::size_t before = findings.size();
    const auto add = [&findings](Level level, std::string text, std::string cure) {
        findings.push_back({"permissions", level, std::move(text), std::move(cure)});
    };
    if (!facts.user_exists) {
        add(Level::failure, "there is no user " + settings.host.user,
            "add it, or leave `user` unset");
    }
    if (facts.agent && !facts.page_error.empty()) {
        add(Level::failure, facts.page_error,
            "let everyone read " + settings.run_dir + ", and see that its disk has room");
    }
    if (!facts.agent) {
        if (settings.steer && !holds(facts, CAP_SYS_TIME)) {
            add(Level::warning, "this user may not steer the system clock",
                "start the agent as root, or with CAP_SYS_TIME");
        }
        if (serves_on_reserved_port(settings) && !holds(facts, CAP_NET_BIND_SERVICE)) {
            add(Level::warning, "this user may not be able to serve on a port under 1024",
                "start the agent as root, or with CAP_NET_BIND_SERVICE");
        }
        for (const std::string& folder : facts.closed_folders) {
            add(Level::warning, "this user cannot write " + folder,
                "start the agent as root, or name other folders with --run-dir and --state-dir");
        }
    }
    if (findings.size() == before) {
        add(Level::ok,
            facts.agent ? "this user can read the clock" : "this user can start the agent", "");
    }
}

void judge_rivals(const Facts& facts, Findings& findings) {
    const bool steers = facts.agent ? facts.agent->steering : facts.settings.steer;
    for (const RivalFacts& rival : facts.rivals) {
        const std::string text =
            fmt::format("{} (process {}) adjusts the system clock", rival.name, rival.pid);
        findings.push_back(steers ? DoctorFinding{"rivals", Level::failure, text + " too",
                                                  "stop and disable it, or turn `steer` off"}
                                  : DoctorFinding{"rivals", Level::note, text,
                                                  "stop it before you turn `steer` on"});
    }
    if (facts.rivals.empty()) {
        findings.push_back({"rivals", Level::ok, "no other time daemon is to be seen"});
    }
}

/// A running agent's problems are its own list. Without one, the sources are judged by its rules.
void add_problems(const Facts& facts, Findings& findings) {
    const std::vector<Problem> problems = facts.agent ? facts.agent->problems
                                          : facts.config_error.empty()
                                              ? problems_of_sources(facts.sources)
                                              : std::vector<Problem>{};
    for (const SourceFacts& source : facts.sources) {
        const std::string detail = source.detail.empty() ? "" : ": " + source.detail;
        if (source.state == "untried") {
            findings.push_back({"sources", Level::note, source.name + " was not tried" + detail,
                                "start the agent, and ask again"});
        } else if (std::ranges::count(problems, source.name, &Problem::source) == 0) {
            findings.push_back({"sources", Level::ok,
                                source.name + " answers" + (source.reason.empty() ? detail : "")});
        }
    }
    if (facts.agent && facts.agent->has_fleet_time) {
        findings.push_back({"fleet", Level::ok, "fleet time is synchronized"});
    }
    for (const Problem& problem : problems) {
        findings.push_back({problem.check, problem.level, problem.cause, problem.cure});
    }
}

}  // namespace

std::vector<DoctorFinding> judge(const Facts& facts) {
    Findings findings{judge_configuration(facts), judge_agent(facts), judge_tsc(facts),
                      judge_module(facts),        judge_btf(facts),   judge_bpf(facts)};
    judge_nics(facts, findings);
    judge_permissions(facts, findings);
    judge_rivals(facts, findings);
    add_problems(facts, findings);
    return findings;
}

}  // namespace meshclock::cli
