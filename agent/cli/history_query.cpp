// SPDX-License-Identifier: MIT OR GPL-2.0
#include "cli/history_query.hpp"

#include <fmt/format.h>

#include <nlohmann/json.hpp>

#include "base/calendar.hpp"
#include "base/text.hpp"
#include "cli/agent_status.hpp"
#include "config/settings.hpp"
#include "history/period.hpp"
#include "host/clock/counter.hpp"

namespace meshclock::cli {
namespace {

// A running agent has written all that is older than this.
constexpr Duration kUnwritten = 1min;

struct Whereabouts {
    std::string folder = Settings{}.state_dir + '/' + history::kFolder;
    Timestamp now = read_clock(CLOCK_REALTIME);
    bool running = false;
};

/// The history is dated by the agent's clock, which the system clock may not follow.
Whereabouts ask_whereabouts(const HistoryQuery& query, const CommonOptions& common) {
    Whereabouts found;
    try {
        const auto status = ask_agent(common);
        found.folder = status.value("history_dir", found.folder);
        found.running = status.contains("history_dir");
        if (const auto& time = status.at("time_ns"); !time.is_null()) {
            found.now = from_unix_ns(time.get<std::int64_t>());
        }
    } catch (const std::runtime_error&) {
        // The history outlasts the agent.
    }
    if (!query.state_dir.empty()) {
        const std::string named = query.state_dir + '/' + history::kFolder;
        found.running = std::exchange(found.folder, named) == named && found.running;
    }
    return found;
}

Timestamp moment_of(std::string_view flag, const std::string& text, Timestamp now) try {
    return history::parse_moment(text, now);
} catch (const std::invalid_argument& error) {
    throw std::invalid_argument(fmt::format("{}: {}", flag, error.what()));
}

}  // namespace

std::vector<Option> HistoryQuery::options() {
    return {{"--since",
             "The start: a date and time in UTC, or a time ago such as 2h (default: a day before "
             "the end)",
             &since},
            {"--until", "The end, written likewise (default: now)", &until},
            {"--state-dir", "The agent's state folder (default: the running agent's)", &state_dir}};
}

Past read_past(const HistoryQuery& query, const CommonOptions& common) {
    const auto [folder, now, running] = ask_whereabouts(query, common);
    const Timestamp until = query.until.empty() ? now : moment_of("--until", query.until, now);
    const Timestamp since =
        query.since.empty() ? until - 24h : moment_of("--since", query.since, now);
    if (since >= until) {
        throw std::invalid_argument(
            fmt::format("the period would start at {} and end at {}; check --since and --until",
                        format_instant(since), format_instant(until)));
    }
    Past past{history::read(folder, since, until), since, until};
    // What is still to come, or still to be written, is no gap.
    const Timestamp last = past.spans.empty() ? since : past.spans.back().end();
    if (until > now - kUnwritten) {
        past.until = std::min(until, running && last > std::max(now - kUnwritten, since)
                                         ? last
                                         : std::max(now, last));
    }
    for (const std::string& warning : past.warnings) {
        fmt::print(stderr, "meshclock: {}\n", printable(warning));
    }
    return past;
}

std::string format_length(Duration length) {
    if (length >= 24h) {
        return fmt::format("{} d {} h", length / 24h, length % 24h / 1h);
    }
    if (length >= 1h) {
        return fmt::format("{} h {} min", length / 1h, length % 1h / 1min);
    }
    if (length >= 1min) {
        return fmt::format("{} min {} s", length / 1min, length % 1min / 1s);
    }
    return length == 0s ? "0 s"
                        : fmt::format("{:.{}f} s", to_seconds(length), length >= 1s ? 1 : 3);
}

}  // namespace meshclock::cli
