// SPDX-License-Identifier: MIT OR GPL-2.0
// timesyncd.conf, and its drop-ins.
#include <algorithm>

#include "import/plan.hpp"

namespace meshclock::import {
namespace {

using enum Outcome;

constexpr std::string_view kUsualPath = "/etc/systemd/timesyncd.conf";
constexpr std::string_view kBuiltIn = "#FallbackNTP=";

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

/// An empty value clears the list.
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
        } else if (line.name() == "NTP") {
            assign(servers.named, line);
        } else if (line.name() == "FallbackNTP") {
            assign(servers.fallback, line);
            servers.has_fallback = true;
        } else if (among(line.name(), "PollIntervalMinSec PollIntervalMaxSec")) {
            plan.draft.remark(line, dropped, "give each server `min_poll` and `max_poll`");
        } else if (among(line.name(), "ConnectionRetrySec SaveIntervalSec")) {
            plan.draft.remark(line, needless, "the agent retries and saves at its own intervals");
        } else if (line.name() == "RootDistanceMaxSec") {
            plan.draft.remark(line, dropped, "set `max_distance`, which is 16 s by default");
        } else {
            plan.draft.remark(line, dropped, "it is not a known key");
        }
    }
}

/// The servers that timesyncd was built with are known only from this comment in its stock file.
void take_built_in(Plan& plan, Servers& servers, const std::string& path, std::string_view text) {
    const auto at = text.find("\n" + std::string{kBuiltIn});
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
