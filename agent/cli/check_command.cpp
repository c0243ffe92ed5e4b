// SPDX-License-Identifier: MIT OR GPL-2.0
// meshclock check: one line and an exit status, as a monitoring plugin gives them.
#include <fmt/format.h>

#include <algorithm>
#include <memory>
#include <nlohmann/json.hpp>

#include "base/text.hpp"
#include "cli/agent_status.hpp"
#include "host/process/descriptor.hpp"

namespace meshclock::cli {
namespace {

using Json = nlohmann::ordered_json;

enum class Health { ok, warning, critical, unknown };
constexpr std::string_view kHealthNames[] = {"OK", "WARNING", "CRITICAL", "UNKNOWN"};
constexpr std::size_t kMostCausesShown = 3;

struct BoundLimits {
    std::optional<double> warning;
    std::optional<double> critical;
};

struct Checked {
    Health health;
    std::string text;
    std::string performance{};
    std::vector<Problem> problems{};
};

std::string limit_text(std::optional<double> limit) {
    return limit ? fmt::format("{:.9f}", *limit) : "";
}

Checked check_status(const Json& status, const BoundLimits& limits) {
    std::vector<Problem> problems = problems_in(status);
    std::erase_if(problems, [](const Problem& problem) { return problem.level < Level::warning; });
    std::string text = status.at("status");
    std::string performance =
        fmt::format("sources={} problems={}", status.value("sources_in_use", 0), problems.size());
    if (const Json& ns = status.at("bound_ns"); !ns.is_null()) {
        const double bound = ns.get<double>() * 1e-9;
        text += ", within " + format_duration(bound);
        performance = fmt::format("bound={:.9f}s;{};{};0 system_offset={:.9f}s {}", bound,
                                  limit_text(limits.warning), limit_text(limits.critical),
                                  status.at("system_offset_ns").get<double>() * 1e-9, performance);
        const bool critical = bound > limits.critical.value_or(INFINITY);
        if (critical || bound > limits.warning.value_or(INFINITY)) {
            problems.insert(problems.begin(),
                            {"bound_wide", "bound", critical ? Level::failure : Level::warning,
                             "the bound is over " +
                                 format_duration(critical ? *limits.critical : *limits.warning),
                             "see its parts in `meshclock status`"});
        }
    }
    std::ranges::stable_sort(problems, std::greater{}, &Problem::level);
    for (std::size_t i = 0; i < std::min(problems.size(), kMostCausesShown); ++i) {
        text += "; " + problems[i].cause;
    }
    if (problems.size() > kMostCausesShown) {
        text += fmt::format("; and {} more", problems.size() - kMostCausesShown);
    }
    const Health health = problems.empty()                      ? Health::ok
                          : problems[0].level == Level::failure ? Health::critical
                                                                : Health::warning;
    return {health, text, performance, problems};
}

Checked check_agent(const CommonOptions& common, const BoundLimits& limits) try {
    for (const auto limit : {limits.warning, limits.critical}) {
        if (limit && !(*limit > 0 && *limit < 1e9)) {
            return {Health::unknown, "--warning and --critical take a number of seconds above 0"};
        }
    }
    return check_status(ask_agent(common), limits);
} catch (const SystemError& error) {
    return {error.code() == EACCES ? Health::unknown : Health::critical, error.what()};
} catch (const std::exception& error) {
    return {Health::unknown, error.what()};
}

int check(const CommonOptions& common, const BoundLimits& limits) {
    const Checked found = check_agent(common, limits);
    const std::string_view health = kHealthNames[static_cast<int>(found.health)];
    std::string text = printable(found.text);
    if (common.json) {
        Json json{{"version", 1}, {"health", health}, {"text", text}, {"problems", Json::array()}};
        for (const Problem& problem : found.problems) {
            json["problems"].push_back(problem.word);
        }
        fmt::print("{}\n", json.dump());
    } else {
        // A plugin's figures start at the first bar.
        std::ranges::replace(text, '|', '/');
        fmt::print("MESHCLOCK {} - {}{}{}\n", health, text, found.performance.empty() ? "" : " | ",
                   found.performance);
    }
    return static_cast<int>(found.health);
}

}  // namespace

Command check_command() {
    auto limits = std::make_shared<BoundLimits>();
    return {"check",
            "Give one line, and a monitoring plugin's exit status",
            {{"--warning", "Warn if the bound is over this many seconds", &limits->warning},
             {"--critical", "Fail if the bound is over this many seconds", &limits->critical}},
            [limits](const CommonOptions& common) { return check(common, *limits); },
            static_cast<int>(Health::unknown)};
}

}  // namespace meshclock::cli
