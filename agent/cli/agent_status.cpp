// SPDX-License-Identifier: MIT OR GPL-2.0
#include "cli/agent_status.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <bit>
#include <memory>
#include <nlohmann/json.hpp>

#include "base/text.hpp"
#include "cli/published_clock.hpp"
#include "cli/status_bounds.hpp"
#include "cli/table.hpp"
#include "cli/watch.hpp"
#include "host/net/local_socket.hpp"

namespace meshclock::cli {
namespace {

using Json = nlohmann::ordered_json;
using Format = std::string (*)(const Json&);

constexpr int kDocumentVersion = 1;

constexpr double kDefaultInterval = 1;
constexpr double kShortestInterval = 0.01;
constexpr double kLongestInterval = 86400;

std::string as_text(const Json& value) {
    return value.is_string() ? value.get<std::string>() : value.dump();
}
std::string as_yes_no(const Json& value) {
    return value.get<bool>() ? "yes" : "no";
}
std::string as_time(const Json& ns) {
    return format_time(from_unix_ns(ns.get<std::int64_t>()));
}
std::string as_duration(const Json& ns) {
    return format_duration(ns.get<double>() * 1e-9);
}
std::string as_offset(const Json& ns) {
    return format_offset(ns.get<double>() * 1e-9);
}
std::string as_ppm(const Json& ppm) {
    return fmt::format("{:+.3f} ppm", ppm.get<double>());
}
std::string as_percent(const Json& share) {
    return fmt::format("{:.0f}%", 100 * share.get<double>());
}
std::string as_seconds(const Json& count) {
    return as_text(count) + " s";
}
std::string as_leap(const Json& leap) {
    return leap > 0 ? "a second is inserted" : "a second is deleted";
}
std::string as_date(const Json& ns) {
    const std::string time = as_time(ns);
    return time.substr(0, time.find(' '));
}
std::string as_reach(const Json& bits) {
    return fmt::format("{}/8", std::popcount(bits.get<unsigned>()));
}

struct Field {
    const char* label;
    const char* key;
    Format format = as_text;
    Align align = Align::right;

    [[nodiscard]] std::string of(const Json& object) const {
        const auto value = object.find(key);
        return value == object.end() || value->is_null() ? "-" : format(*value);
    }
};

constexpr Field kStatusFields[] = {
    {"Status", "status"},
    {"Time", "time_ns", as_time},
    {"Bound", "bound_ns", as_duration},
    {"Estimated error", "estimated_error_ns", as_duration},
    {"Ahead of system clock", "system_offset_ns", as_offset},
    {"Counter runs fast by", "frequency_ppm", as_ppm},
    {"Since last update", "age_ns", as_duration},
    {"Hops to a reference", "hops"},
    {"Leading source", "leading_source"},
    {"Stratum", "stratum"},
    {"Reference id", "reference_id"},
    {"Root delay", "root_delay_ns", as_duration},
    {"Root dispersion", "root_dispersion_ns", as_duration},
    {"Counter", "counter"},
    {"Timestamps available", "timestamps"},
    {"Timestamps in use", "timestamps_in_use"},
    {"PTP clock", "ptp_device"},
    {"Listening on", "listen"},
    {"Reference", "reference", as_yes_no},
    {"Steering", "steering", as_yes_no},
    {"Running for", "uptime_ns", as_duration},
    {"Version", "agent_version"},
};

// These, and keys that have no entry, are shown only if they are neither null nor zero.
constexpr Field kOccasionalFields[] = {
    {"No module, because", "module_obstacle"},
    {"Leap pending", "leap", as_leap},
    {"Leap at the start of", "leap_ns", as_date},
    {"Leap list expires", "leap_list_expiry_ns", as_date},
    {"TAI less UTC", "tai_offset", as_seconds},
    {"Metrics on", "metrics"},
    {"History in", "history_dir"},
    {"Answering chronyc on", "chrony_protocol"},
    {"ClockBound in", "clockbound_dir"},
    {"XDP on", "xdp_interfaces"},
    {"Served by XDP", "xdp_served"},
    {"Dropped by XDP", "xdp_dropped"},
    {"NTS exchanges", "nts_exchanges"},
    {"NTS exchanges failed", "nts_exchanges_failed"},
};

// These are shown in another way, or are for programs.
constexpr std::string_view kUnlistedKeys[] = {"version",
                                              "pid",
                                              "packets",
                                              "sources",
                                              "sources_in_use",
                                              "sources_configured",
                                              "configured_sources_in_use",
                                              "bound_rests_on",
                                              "local_time",
                                              "bound_parts",
                                              "bound_target_ns",
                                              "bound_target_met",
                                              "bound_target_obstacle",
                                              "bound_target_explanation",
                                              "max_drift_ppm",
                                              "rate_change_seen_ppm",
                                              "problems",
                                              "fleet"};

constexpr std::size_t kTerminalWidth = 80;

constexpr Field kBriefSourceFields[] = {
    {"Source", "name", as_text, Align::left},
    {"State", "state", as_text, Align::left},
    {"Reach", "reach", as_reach},
    {"Poll", "poll_ns", as_duration},
    {"Offset", "offset_ns", as_offset},
    {"Bound", "bound_ns", as_duration},
    {"Weight", "weight", as_percent},
};

constexpr Field kSourceFields[] = {
    {"Source", "name", as_text, Align::left},
    {"Kind", "kind", as_text, Align::left},
    {"State", "state", as_text, Align::left},
    {"Reason", "reason", as_text, Align::left},
    {"Auth", "authentication", as_text, Align::left},
    {"Reach", "reach", as_reach},
    {"Poll", "poll_ns", as_duration},
    {"Hops", "hops"},
    {"Stratum", "stratum"},
    {"Reference id", "reference_id", as_text, Align::left},
    {"Offset", "offset_ns", as_offset},
    {"Bound", "bound_ns", as_duration},
    {"Round trip", "round_trip_ns", as_duration},
    {"Asymmetry", "asymmetry_ns", as_offset},
    {"Weight", "weight", as_percent},
    {"TX", "tx_timestamps", as_text, Align::left},
    {"RX", "rx_timestamps", as_text, Align::left},
    {"Missed stamps", "missed_stamps"},
    {"Auth failures", "auth_failures"},
    {"Interleaved", "true_departures", as_yes_no, Align::left},
};

/// For a key that has no entry above: its words, and the format that its ending or type implies.
std::vector<std::string> plain_row(std::string key, const Json& value) {
    const bool duration = key.ends_with("_ns") && value.is_number();
    key.resize(key.size() - (duration ? 3 : 0));
    std::ranges::replace(key, '_', ' ');
    key[0] = static_cast<char>(std::toupper(static_cast<unsigned char>(key[0])));
    return {key, (duration ? as_duration : value.is_boolean() ? as_yes_no : as_text)(value)};
}

void add_packet_rows(Table& table, const Json& packets) {
    std::string dropped;
    for (const auto& [key, count] : packets.items()) {
        if (key.starts_with("requests_") || key.starts_with("replies_")) {
            table.add_row(plain_row(key, count));
        } else if (count != 0) {
            dropped += fmt::format("{}{} {}", dropped.empty() ? "" : ", ", as_text(count), key);
        }
    }
    std::ranges::replace(dropped, '_', ' ');
    table.add_row({"Packets dropped", dropped.empty() ? "0" : dropped});
}

void add_selection_rows(Table& table, const Json& document) {
    const int all = document.value("sources_in_use", 0);
    const int named = document.value("configured_sources_in_use", all);
    std::string count = std::to_string(named);
    if (document.contains("sources_configured")) {
        count += fmt::format(" of {} configured", document.value("sources_configured", 0));
    }
    table.add_row({"Sources in use",
                   count + (all > named ? fmt::format(", and {} adopted", all - named) : "")});
    std::string names;
    const Json bearers = document.value("bound_rests_on", Json::array());
    for (const Json& name : bearers) {
        names += (names.empty() ? "" : ", ") + as_text(name);
    }
    table.add_row(
        {"Bound rests on",
         names.empty() ? "-" : names + (bearers.size() == 1 ? " (one source alone)" : "")});
    if (document.value("local_time", false)) {
        table.add_row({"Local time", "kept and served; it is not UTC, so there is no bound"});
    }
}

std::string agent_text(const Json& document) {
    Table table = Table::of_fields();
    for (const Field& field : kStatusFields) {
        table.add_row({field.label, field.of(document)});
        if (field.key == std::string_view{"hops"}) {
            add_selection_rows(table, document);
        } else if (field.key == std::string_view{"bound_ns"}) {
            add_bound_rows(table, document);
        } else if (field.key == std::string_view{"frequency_ppm"}) {
            add_drift_row(table, document);
        }
    }
    for (const auto& item : document.items()) {
        const auto is_it = [&](std::string_view key) { return key == item.key(); };
        if (item.value().is_null() || item.value() == 0 ||
            std::ranges::any_of(kUnlistedKeys, is_it) ||
            std::ranges::any_of(kStatusFields, is_it, &Field::key)) {
            continue;
        }
        const Field* field = std::ranges::find_if(kOccasionalFields, is_it, &Field::key);
        table.add_row(field == std::end(kOccasionalFields)
                          ? plain_row(item.key(), item.value())
                          : std::vector<std::string>{field->label, field->of(document)});
    }
    add_packet_rows(table, document.at("packets"));
    std::string problems;
    for (const Problem& problem : problems_in(document)) {
        problems +=
            wrapped(fmt::format("{} ({}): {}. Cure: {}.", name_of(problem.level), problem.word,
                                problem.cause.substr(0, problem.cause.find_last_not_of('.') + 1),
                                problem.cure),
                    kTerminalWidth);
    }
    return table.text() + fleet_text(document) + (problems.empty() ? "" : "\n") + problems;
}

Table sources_table(const Json& sources, std::span<const Field> fields) {
    std::vector<Column> columns;
    for (const Field& field : fields) {
        columns.push_back({field.label, field.align});
    }
    Table table{std::move(columns)};
    for (const Json& source : sources) {
        std::vector<std::string> cells;
        for (const Field& field : fields) {
            cells.push_back(field.of(source));
        }
        table.add_row(std::move(cells));
    }
    return table;
}

std::string sources_text(const Json& sources) {
    Table table = sources_table(sources, kBriefSourceFields);
    table.fit(kTerminalWidth);
    std::string text = table.text() + (sources.empty() ? "" : "\n");
    for (const Json& source : sources) {
        if (source.contains("reason")) {
            text += wrapped(fmt::format("{} ({}): {}", as_text(source["name"]),
                                        as_text(source["reason"]), as_text(source["explanation"])),
                            kTerminalWidth);
        }
    }
    return text;
}

/// `indent` is for JSON; -1 gives one line.
std::string shown(const CommonOptions& options, StatusPart part, int indent) {
    Json document = ask_agent(options);
    if (!options.json) {
        return part == StatusPart::agent ? agent_text(document)
               : part == StatusPart::sources
                   ? sources_text(document["sources"])
                   : sources_table(document["sources"], kSourceFields).text();
    }
    if (part == StatusPart::agent) {
        document.erase("sources");
    } else {
        document = Json{{"version", kDocumentVersion}, {"sources", document["sources"]}};
    }
    return document.dump(indent) + '\n';
}

/// The agent may be restarting, so a failure is only news.
std::string frame(const CommonOptions& options, StatusPart part) {
    try {
        return shown(options, part, -1);
    } catch (const std::runtime_error& error) {
        const std::string why = printable(error.what());
        return (options.json ? Json{{"version", kDocumentVersion}, {"error", why}}.dump() : why) +
               '\n';
    }
}

struct WatchOptions {
    bool watch = false;
    bool wide = false;
    std::optional<double> interval;
};

int show(const CommonOptions& common, const WatchOptions& options, StatusPart part) {
    if (!options.watch && !options.interval) {
        fmt::print("{}", shown(common, part, 2));
        return 0;
    }
    const double interval = options.interval.value_or(kDefaultInterval);
    if (!(interval >= kShortestInterval && interval <= kLongestInterval)) {
        throw std::invalid_argument(
            fmt::format("--interval: {} is out of range; give {} to {} seconds", interval,
                        kShortestInterval, kLongestInterval));
    }
    watch(interval, common.json ? WatchStyle::lines : WatchStyle::screen,
          [&] { return frame(common, part); });
}

std::string text_at(const Json& object, const char* key) {
    const auto value = object.find(key);
    return value != object.end() && value->is_string() ? value->get<std::string>() : "";
}

}  // namespace

Json ask_agent(const CommonOptions& options) {
    const std::string run_dir = run_dir_of(options);
    Json document = Json::parse(read_document(run_dir), nullptr, false);
    if (!document.is_object() || document["version"] != kDocumentVersion) {
        throw std::runtime_error("cannot understand the agent in " + run_dir +
                                 ": its answer is cut short, or of another version; try again, or "
                                 "use the meshclock that came with it");
    }
    return document;
}

std::vector<Problem> problems_in(const Json& status) {
    std::vector<Problem> problems;
    for (const Json& problem : status.value("problems", Json::array())) {
        const auto* level = std::ranges::find(kLevelNames, text_at(problem, "level"));
        problems.push_back({text_at(problem, "problem"), text_at(problem, "check"),
                            level != std::end(kLevelNames) ? static_cast<Level>(level - kLevelNames)
                                                           : Level::warning,
                            text_at(problem, "cause"), text_at(problem, "cure"),
                            text_at(problem, "source")});
    }
    return problems;
}

Command showing_command(std::string name, std::string help, StatusPart part) {
    auto options = std::make_shared<WatchOptions>();
    Command command{
        std::move(name),
        std::move(help),
        {{"--watch", "Show it again and again; with --json, one document a line", &options->watch},
         {"--interval", "Watch, at intervals of this many seconds (default: 1)",
          &options->interval}},
        [options, part](const CommonOptions& common) {
            return show(common, *options, options->wide ? StatusPart::sources_wide : part);
        }};
    if (part == StatusPart::sources) {
        command.options.push_back(
            {"--wide", "Show every column, however wide that is", &options->wide});
    }
    return command;
}

std::string fleet_obstacle(const CommonOptions& options) {
    try {
        const Json fleet = ask_agent(options).value("fleet", Json());
        if (fleet.is_null()) {
            return "the agent has no `anchors`; give every host the same three";
        }
        const Json& problems = fleet.at("problems");
        return problems.empty() ? "the agent is still measuring; try again in a few seconds"
                                : printable(as_text(problems[0].at("cause")) + "; " +
                                            as_text(problems[0].at("cure")));
    } catch (const std::runtime_error& error) {
        return error.what();
    }
}

MeshEntrance local_entrance(const CommonOptions& options) {
    const Json document = ask_agent(options);
    MeshEntrance entrance{text_at(document, "listen"), text_at(document, "mesh_key_file"), {}};
    for (const Json& source : document.at("sources")) {
        if (text_at(source, "kind") == "peer" && !text_at(source, "address").empty()) {
            entrance.peers.push_back(text_at(source, "address"));
        }
    }
    return entrance;
}

}  // namespace meshclock::cli
