// SPDX-License-Identifier: MIT OR GPL-2.0
// timesyncd.conf, and its drop-ins.
#include <algorithm>

#include "import/plan.hpp"

namespace meshclock::import {
namespace {

using enum Outcome;

constexpr std::string_view kUsualPath = "/etc/systemd/timesyncd.conf";
constexpr double kUsualDistance = 5;

struct Servers {
    std::vector<PlannedSource> named;
    std::vector<PlannedSource> fallback;
    bool has_fallback = false;  ///< Even an empty one.
};

/// Lines of KEY=VALUE as the key and the value's words. A backslash continues a line.
std::vector<Directive> split_assignments(const std::string& file, std::string_view text) {
    std::vector<Directive> lines;
    bool continued = false;
    for (Directive& line : split_directives(file, text)) {
        if (!continued) {
            lines.push_back({file, line.line});
        }
        continued = line.text.ends_with('\\');
        lines.back().text +=
            continued ? line.text.substr(0, line.text.size() - 1) + " " : line.text;
    }
    for (Directive& line : lines) {
        const std::string_view whole = line.text;
        const auto equals = std::min(whole.find('='), whole.size());
        line.words = split(whole.substr(equals), "= \t\"");
        line.words.emplace(line.words.begin(), trimmed(whole.substr(0, equals)));
    }
    return lines;
}

/// An empty value clears the list. `Servers` is the older name of `NTP`, and shares its list.
void assign(std::vector<PlannedSource>& list, const Directive& line) {
    if (line.words.size() == 1) {
        list.clear();
    }
    for (std::size_t i = 1; i < line.words.size(); ++i) {
        // Each host is remarked on alone, so that a long line is not held once for each.
        const std::string text = line.name() + "=" + line.word(i);
        list.push_back({.directive = {line.file, line.line, {"server"}, text, line.order},
                        .address = line.word(i)});
    }
}

/// In seconds. systemd adds up the terms of a span such as "1min 30 s".
double span_in(const Directive& line) {
    constexpr std::string_view kDigits = "0123456789.";
    constexpr std::pair<std::string_view, double> kUnits[] = {{"us usec µs μs", 1e-6},
                                                              {"ms msec", 1e-3},
                                                              {"s sec second seconds", 1},
                                                              {"m min minute minutes", 60},
                                                              {"h hr hour hours", 3600}};
    std::string_view rest = trimmed(std::string_view{line.text}.substr(line.text.find('=') + 1));
    if (rest == "infinity") {
        return kNoLimit;
    }
    double seconds = 0;
    while (!rest.empty()) {
        const std::string_view number = rest.substr(0, rest.find_first_not_of(kDigits));
        const std::string_view after = rest.substr(number.size());
        const std::string_view name = after.substr(0, after.find_first_of(kDigits));
        const auto* unit = std::ranges::find_if(kUnits, [name](const auto& each) {
            return among(trimmed(name).empty() ? "s" : trimmed(name), each.first);
        });
        if (number.empty() || unit == std::end(kUnits)) {
            throw Unusable("it is no span of us, ms, s, min or h; set `max_distance`");
        }
        seconds += number_in(number) * unit->second;
        rest = after.substr(name.size());
    }
    return seconds;
}

void take_file(Plan& plan, Servers& servers, const std::string& path, std::string_view text) {
    bool in_section = false;
    for (Directive& line : split_assignments(path, text)) {
        for (std::size_t i = 0; i < line.words.size(); ++i) {
            plan.count(line);
        }
        if (line.name().starts_with('[')) {
            in_section = line.name() == "[Time]";
        } else if (!in_section) {
            plan.draft.remark(line, dropped, "timesyncd ignores what is outside [Time]");
        } else if (among(line.name(), "NTP Servers")) {
            assign(servers.named, line);
        } else if (line.name() == "FallbackNTP") {
            assign(servers.fallback, line);
            servers.has_fallback = true;
        } else if (among(line.name(), "PollIntervalMinSec PollIntervalMaxSec")) {
            plan.draft.remark(line, dropped, "give each server `min_poll` and `max_poll`");
        } else if (among(line.name(), "ConnectionRetrySec SaveIntervalSec")) {
            plan.draft.remark(line, needless, "the agent retries and saves at its own intervals");
        } else if (line.name() == "RootDistanceMaxSec") {
            plan.draft.attempt(line, [&] {
                plan.limit_distance(line.words.size() > 1 ? span_in(line) : kUsualDistance);
            });
        } else {
            plan.draft.remark(line, dropped, "it is not a known key");
        }
    }
}

/// The servers that timesyncd was built with are known only from this comment in its stock file.
void take_built_in(Plan& plan, Servers& servers, const std::string& path, std::string_view text) {
    const auto at = std::min(text.find("\n#FallbackNTP="), text.find("\n#Servers="));
    if (at == std::string_view::npos) {
        return;
    }
    const std::string_view rest = text.substr(at + 2);
    for (Directive& line : split_assignments(path, rest.substr(0, rest.find('\n')))) {
        line.line = static_cast<unsigned>(std::ranges::count(text.substr(0, at), '\n') + 2);
        for (std::size_t i = 0; i < line.words.size(); ++i) {
            plan.count(line);
        }
        assign(servers.fallback, line);
        plan.draft.remark(line, changed, "no server is named, so this comment's built-in ones are");
    }
}

std::vector<std::string> drop_in_folders(const Plan& plan, const std::string& path) {
    if (!path.ends_with(kUsualPath) && plan.files.root.empty()) {
        return {path + ".d"};
    }
    const std::string root =
        plan.files.root.empty() ? path.substr(0, path.size() - kUsualPath.size()) : plan.files.root;
    std::vector<std::string> folders;
    for (const char* top : {"/etc", "/run", "/usr/local/lib", "/usr/lib"}) {
        folders.push_back(root + top + "/systemd/timesyncd.conf.d");
    }
    return folders;
}

}  // namespace

void import_timesyncd(Plan& plan, const std::string& path, std::string_view text) {
    // timesyncd steps whenever the clock is this far off.
    plan.draft.put({{"step", toml_string("always")}, {"step_threshold", "0.4"}});
    plan.limit_jumps(kNoLimit);
    plan.limit_distance(kUsualDistance);
    Servers servers;
    take_file(plan, servers, path, text);
    for (const std::string& file : plan.files_in(drop_in_folders(plan, path), ".conf")) {
        if (const auto more = plan.read_included(plan.whole_file, file)) {
            take_file(plan, servers, file, *more);
        }
    }
    if (servers.named.empty() && !servers.has_fallback) {
        take_built_in(plan, servers, path, text);
    }
    if (servers.named.empty()) {
        servers.named.swap(servers.fallback);
    }
    for (const PlannedSource& unused : servers.fallback) {
        plan.draft.remark(unused.directive, needless, "timesyncd does not use it beside NTP=");
    }
    plan.sources = std::move(servers.named);
}

}  // namespace meshclock::import
