// SPDX-License-Identifier: MIT OR GPL-2.0
#include <fmt/format.h>

#include <nlohmann/json.hpp>

#include "base/text.hpp"
#include "cli/agent_status.hpp"
#include "cli/command.hpp"
#include "cli/doctor.hpp"
#include "config/flags.hpp"
#include "host/net/local_socket.hpp"
#include "host/process/whole_file.hpp"

namespace meshclock::cli {
namespace {

using Json = nlohmann::ordered_json;

constexpr int kDocumentVersion = 1;
constexpr const char* kPackagedConfig = "/etc/meshclock/meshclock.toml";

void read_configuration(Facts& facts, const std::string& chosen) {
    facts.config = chosen.empty() && exists(kPackagedConfig) ? kPackagedConfig : chosen;
    if (facts.config.empty()) {
        return;
    }
    try {
        CommandLine line;
        line.config = facts.config;
        facts.settings = line.settings();
    } catch (const std::exception& error) {
        facts.config_error = error.what();
    }
}

void ask_agent(Facts& facts) {
    try {
        const Json status = Json::parse(read_document(facts.settings.run_dir));
        const Json& obstacle = status.at("module_obstacle");
        for (const Json& source : status.at("sources")) {
            facts.sources.push_back({source.at("name"), source.at("state"),
                                     source.value("explanation", ""), source.value("reason", "")});
        }
        facts.agent = {status.at("status"), status.at("timestamps"),
                       obstacle.is_null() ? "" : obstacle, status.at("steering")};
        const Json fleet = status.value("fleet", Json());
        facts.agent->has_fleet_time = !fleet.is_null() && fleet.at("status") == "synchronized";
        facts.agent->problems = problems_in(status);
    } catch (const SystemError& error) {
        if (error.code() != ENOENT && error.code() != ECONNREFUSED) {
            facts.agent_error = error.what();
        }
    } catch (const Json::exception&) {
        facts.agent_error = "its answer is cut short, or of another version";
    }
}

std::vector<SourceFacts> configured_sources(const Settings& settings) {
    std::vector<SourceFacts> sources = try_sources(settings);
    for (const RefclockSetting& clock : settings.fleet.refclocks) {
        sources.push_back({clock.name, "untried", "it is a reference clock"});
    }
    if (settings.node.reference) {
        sources.push_back({"the system clock", "answers", "this host is a reference"});
    }
    return sources;
}

void print_text(const std::vector<DoctorFinding>& findings) {
    for (const DoctorFinding& finding : findings) {
        fmt::print("{:<8} {:<14} {}\n", name_of(finding.level), finding.check,
                   printable(finding.text));
        if (!finding.cure.empty()) {
            fmt::print("{:<23} Cure: {}\n", "", printable(finding.cure));
        }
    }
}

void print_json(const std::vector<DoctorFinding>& findings, Level worst) {
    Json document{{"version", kDocumentVersion}, {"level", name_of(worst)}};
    for (const DoctorFinding& finding : findings) {
        document["findings"].push_back(
            {{"check", finding.check},
             {"level", name_of(finding.level)},
             {"text", finding.text},
             {"cure", finding.cure.empty() ? Json() : Json(finding.cure)}});
    }
    fmt::print("{}\n", document.dump(2, ' ', false, Json::error_handler_t::replace));
}

int examine(const CommonOptions& common, const std::string& config) {
    Facts facts;
    read_configuration(facts, config);
    if (!common.run_dir.empty()) {
        facts.settings.run_dir = common.run_dir;
    }
    ask_agent(facts);
    if (!facts.agent) {
        facts.sources = configured_sources(facts.settings);
    }
    read_kernel_facts(facts, "");
    read_host_facts(facts);

    const std::vector<DoctorFinding> findings = judge(facts);
    const Level worst = std::ranges::max(findings, {}, &DoctorFinding::level).level;
    if (common.json) {
        print_json(findings, worst);
    } else {
        print_text(findings);
    }
    return worst == Level::failure ? 1 : 0;
}

}  // namespace

Command doctor_command() {
    auto config = std::make_shared<std::string>();
    return {
        "doctor",
        "Check this host and its sources, and give the cure for what is wrong",
        {{"--config", std::string{"The agent's configuration (default: "} + kPackagedConfig + ")",
          config.get()}},
        [config](const CommonOptions& common) { return examine(common, *config); }};
}

}  // namespace meshclock::cli
