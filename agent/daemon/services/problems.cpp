// SPDX-License-Identifier: MIT OR GPL-2.0
#include "daemon/services/problems.hpp"

#include <fmt/format.h>
#include <meshclock/formula.h>

#include <algorithm>

#include "base/text.hpp"

namespace meshclock {
namespace {

// A steered clock that is further off than this is in a long slew, or is fought over.
constexpr Duration kSystemClockLimit = 10ms;
// Every real path is a little asymmetric. A link is named if it is beyond all three of these.
constexpr double kLeastAsymmetry = 100e-6;
constexpr double kAsymmetryInDeviations = 10;
constexpr double kAsymmetryInRoundTrips = 0.1;

struct Ailment {
    std::string_view state;
    std::string_view word;
    std::string_view text;
    std::string_view cure;
};

constexpr Ailment kAilments[] = {
    {"unresolved", "source_lost", "has no address", "check its spelling, and this host's DNS"},
    {"unreachable", "source_lost", "does not answer",
     "check that it is up, that it allows this host, that the keys match, that it speaks NTP "
     "version 4 or has a `version` setting, and that no firewall drops its UDP port"},
    {"refused", "source_lost", "refuses to serve this host", "ask its operator, or use another"},
    {"unsynchronized", "source_unusable", "answers, but has no time to give",
     "mend its own sources"},
    {"falseticker", "source_disbelieved", "disagrees with the other sources",
     "mend its clock, or remove it"},
    {"jumped", "source_disbelieved", "has jumped", "check its clock, and see the agent's log"},
    {"disputed", "source_disbelieved", "makes claims that cannot be true",
     "check its clock and sources"},
};

// Where a reason says more than its state does.
constexpr std::pair<std::string_view, std::string_view> kCures[] = {
    {"unauthentic", "compare this host's keys with its keys"},
    {"self", "remove it from this host's sources"},
    {"rate_limited", "give it a longer min_poll, or ask its operator to raise the limit"},
    {"wrong_origin", "mend that server, or whatever alters packets on the way, or use another"},
    {"bad_timestamps", "mend that server, or use another"},
    {"max_distance", "mend its own sources, or raise max_distance"},
    {"before_floor", "mend its clock; if it is right, stop the agent and delete the state file"},
    {"no_majority", "mend the wrong one, or add a source to break the tie"},
    {"max_jump", "check its clock; if it is right, add a second source or raise max_jump"},
};

std::optional<Problem> problem_of_source(const SourceFacts& source) {
    const auto* ailment = std::ranges::find(kAilments, source.state, &Ailment::state);
    if (ailment == std::end(kAilments)) {
        return std::nullopt;
    }
    const std::string detail = source.detail.empty() ? "" : ": " + source.detail;
    const auto* cure =
        std::ranges::find(kCures, source.reason, [](const auto& any) { return any.first; });
    const bool explained = cure != std::end(kCures);
    return Problem{std::string{ailment->word},
                   "sources",
                   Level::warning,
                   explained ? source.name + detail
                             : fmt::format("{} {}{}", source.name, ailment->text,
                                           source.reason.empty() ? detail : ""),
                   std::string{explained ? cure->second : ailment->cure},
                   source.name};
}

void add_clock_problems(AgentStatus& status) {
    std::vector<Problem>& problems = status.problems;
    const std::optional<Timestamp> time = status.time();
    if (!time) {
        problems.push_back(
            {"unsynchronized", "agent", Level::failure,
             status.report.local_time
                 ? "no source gives UTC, so the agent keeps a local time that has no bound"
                 : "the agent has no time",
             "mend its sources; if it has just started, run `meshclock wait`"});
        return;
    }
    if (meshclock_status_at(&status.formula, status.now.count) == MESHCLOCK_HOLDOVER) {
        problems.push_back({"holdover", "agent", Level::warning,
                            "no reference is in reach, so the bound grows", "mend its sources"});
    }
    // A smear takes the system clock up to half a second away on purpose.
    const Duration offset = *time - status.system_time;
    if (status.steering && std::chrono::abs(offset) > kSystemClockLimit + status.smear) {
        problems.push_back(
            {"system_clock_off", "agent", Level::warning,
             fmt::format("the system clock is {} {}", format_duration(std::abs(to_seconds(offset))),
                         offset > 0s ? "behind" : "ahead"),
             "wait for the slew, restart the agent to step it, or stop the rival that `meshclock "
             "doctor` names"});
    }
}

void add_bound_problems(AgentStatus& status) {
    const BoundReport& bound = status.report.bound;
    if (bound.target && bound.shortfall != Shortfall::none) {
        const std::string_view text = explain(bound.shortfall);
        const std::size_t split = text.find("; ");
        status.problems.push_back({"bound_target_missed", "bound", Level::warning,
                                   fmt::format("`bound_target` {}", text.substr(0, split)),
                                   std::string{text.substr(split + 2)}});
    }
    if (bound.rate_change > bound.max_drift) {
        status.problems.push_back(
            {"drift_understated", "bound", Level::warning,
             "the counter's rate has changed by more than the bound allows for",
             "raise `max_drift_ppm` well above the change that `meshclock status` shows"});
    }
}

/// A server's miss may be its own error, and across the Internet it is usual, so only peers are
/// named.
std::optional<Problem> asymmetry_of(const SourceReport& source) {
    if (source.kind != SourceKind::peer || !source.link || !source.link->asymmetry) {
        return std::nullopt;
    }
    const LinkReport& link = *source.link;
    const double size = std::abs(*link.asymmetry);
    const double usual =
        std::max({kLeastAsymmetry, kAsymmetryInDeviations * std::sqrt(link.noise_variance),
                  kAsymmetryInRoundTrips * link.round_trip});
    // What this link cannot hold has spread to it from another.
    if (size <= usual || size > link.round_trip) {
        return std::nullopt;
    }
    return Problem{"asymmetric_link",
                   "sources",
                   Level::warning,
                   fmt::format("the way to {} seems to take {} {} than the way back", source.name,
                               format_duration(size), *link.asymmetry > 0 ? "more" : "less"),
                   "run `meshclock mesh` to confirm which link it is, and mend its routes",
                   source.name};
}

void add_source_problems(AgentStatus& status) {
    std::vector<SourceFacts> facts;
    for (const SourceReport& source : status.report.sources) {
        if (source.removed) {
            continue;
        }
        facts.push_back({source.name, std::string{name_of(source.state)},
                         "It " + explain(source.grounds) + ".",
                         std::string{text_of(source.grounds.reason).word}});
        if (auto problem = asymmetry_of(source)) {
            status.problems.push_back(std::move(*problem));
        }
    }
    for (Problem& problem : problems_of_sources(facts)) {
        // A time that outlasts its sources is in holdover, which is no failure yet.
        problem.level = status.time() ? std::min(problem.level, Level::warning) : problem.level;
        status.problems.push_back(std::move(problem));
    }
}

void add_fleet_problems(AgentStatus& status, const FleetStatus& fleet) {
    if (const meshclock_status state = fleet.status_at(status.now);
        state != MESHCLOCK_SYNCHRONIZED) {
        status.problems.push_back(
            {"fleet_time_lost", "fleet",
             state == MESHCLOCK_HOLDOVER ? Level::warning : Level::failure,
             fmt::format("fleet time's status is {}", name_of(state)),
             "mend the anchors; if the agent has just started, run `meshclock wait --fleet`"});
    }
    for (const FleetProblem& problem :
         problems_of(fleet, status.report, status.now, status.time())) {
        status.problems.push_back(
            {std::string{problem.word}, "fleet", Level::warning, problem.cause, problem.cure});
    }
}

}  // namespace

std::vector<Problem> problems_of_sources(std::span<const SourceFacts> sources) {
    std::vector<Problem> problems;
    for (const SourceFacts& source : sources) {
        if (auto problem = problem_of_source(source)) {
            problems.push_back(std::move(*problem));
        }
    }
    if (const std::size_t ailing = problems.size(); ailing == sources.size()) {
        problems.insert(problems.begin(),
                        {"no_sources", "sources", Level::failure,
                         ailing == 0 ? "there are no sources" : "no source gives the time",
                         "name a working one in `servers`, `pools` or `peers`"});
    } else if (2 * ailing >= sources.size()) {
        problems.insert(problems.begin(),
                        {"few_sources", "sources", Level::warning,
                         fmt::format("only {} of {} sources are sound", sources.size() - ailing,
                                     sources.size()),
                         "mend or replace the others, so that a wrong one can be outvoted"});
    }
    return problems;
}

void add_problems(AgentStatus& status) {
    const auto of_services = static_cast<std::ptrdiff_t>(status.problems.size());
    add_clock_problems(status);
    add_bound_problems(status);
    if (status.fleet) {
        add_fleet_problems(status, *status.fleet);
    }
    std::rotate(status.problems.begin(), status.problems.begin() + of_services,
                status.problems.end());
    add_source_problems(status);
    std::ranges::stable_sort(status.problems, std::greater{}, &Problem::level);
}

}  // namespace meshclock
