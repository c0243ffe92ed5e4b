// SPDX-License-Identifier: MIT OR GPL-2.0
#include "cli/replay_output.hpp"

#include <fmt/format.h>
#include <nlohmann/json.hpp>

#include <cmath>

#include "base/text.hpp"
#include "cli/table.hpp"

namespace meshclock::cli {

using namespace analysis;

namespace {

using Json = nlohmann::ordered_json;

constexpr int kVersion = 1;

std::int64_t ns(double seconds) {
    return from_seconds(seconds).count();
}

double frequency_ppm(const Replay& replay) {
    return replay.frequency() * 1e6;
}

void add_reference_rows(Table& table, const ReferenceCheck& check, Duration offset) {
    table.add_row({"reference", fmt::format("taken as UTC {:+} s", to_seconds(offset))});
    table.add_row({"  rate error",
                   check.rate_error ? fmt::format("{:+.4f} ppm", *check.rate_error * 1e6) : "-"});
    table.add_row({"  offset error", fmt::format("median {}, interquartile range {}",
                                                 format_offset(check.median_error),
                                                 format_duration(check.error_iqr))});
    table.add_row(
        {"  inside the bound", check.outside_bound == 0
                                   ? "always"
                                   : fmt::format("not at {} exchanges", check.outside_bound)});
}

std::string table_of(const Recording& recording, const Replay& replay) {
    const ReplayStep& last = replay.last;
    Table table = Table::of_fields();
    table.add_row({"source", replay.stretch.source});
    table.add_row({"estimator", std::string{name_of(replay.estimator)}});
    table.add_row({"exchanges", fmt::format("{} in {:.1f} s", replay.exchanges, replay.span)});
    table.add_row({"period", fmt::format("{:.10e} s", last.estimate.line.period.seconds)});
    table.add_row({"frequency", fmt::format("{:+.4f} ppm from nominal", frequency_ppm(replay))});
    table.add_row({"round trip", format_duration(last.estimate.round_trip)});
    table.add_row({"estimated error", format_duration(std::sqrt(last.estimate.variance))});
    table.add_row(
        {"bound", fmt::format("{} at the end, median {}", format_duration(last.bound.half_width()),
                              format_duration(replay.median_bound))});
    if (replay.contradictions > 0) {
        table.add_row({"jumps", fmt::format("{} beyond the bound", replay.contradictions)});
    }
    if (last.recorded.logged) {
        table.add_row({"logged estimates", !replay.mismatches ? "not comparable"
                                           : *replay.mismatches == 0
                                               ? "all match"
                                               : fmt::format("{} differ", *replay.mismatches)});
    }
    if (replay.reference) {
        add_reference_rows(table, *replay.reference, *recording.reference_offset);
    }
    return table.text();
}

Json json_of(const ReferenceCheck& check, Duration offset) {
    return {{"offset_from_utc_ns", offset.count()},
            {"rate_error_ppm", check.rate_error ? Json(*check.rate_error * 1e6) : Json()},
            {"offset_error_median_ns", ns(check.median_error)},
            {"offset_error_iqr_ns", ns(check.error_iqr)},
            {"outside_bound", check.outside_bound}};
}

Json json_of(const Recording& recording, const Replay& replay) {
    const ReplayStep& last = replay.last;
    return {{"source", printable(replay.stretch.source)},
            {"estimator", name_of(replay.estimator)},
            {"exchanges", replay.exchanges},
            {"span_ns", ns(replay.span)},
            {"nominal_period", replay.stretch.nominal.seconds},
            {"period", last.estimate.line.period.seconds},
            {"frequency_ppm", frequency_ppm(replay)},
            {"time_ns", unix_ns(last.time)},
            {"round_trip_ns", ns(last.estimate.round_trip)},
            {"estimated_error_ns", ns(std::sqrt(last.estimate.variance))},
            {"bound_ns", ns(last.bound.half_width())},
            {"median_bound_ns", ns(replay.median_bound)},
            {"contradictions", replay.contradictions},
            {"mismatches", replay.mismatches ? Json(*replay.mismatches) : Json()},
            {"reference",
             replay.reference ? json_of(*replay.reference, *recording.reference_offset) : Json()}};
}

}  // namespace

std::string replay_tables(const Recording& recording, std::span<const Replay> replays) {
    std::string text;
    for (const Replay& replay : replays) {
        text.append(text.empty() ? "" : "\n").append(table_of(recording, replay));
    }
    return text;
}

std::string replay_json(const Recording& recording, std::span<const Replay> replays) {
    Json json{{"version", kVersion},
              {"files", Json::array()},
              {"warnings", Json::array()},
              {"links", Json::array()}};
    for (const std::string& file : recording.files) {
        json["files"].push_back(printable(file));
    }
    for (const std::string& warning : recording.warnings) {
        json["warnings"].push_back(printable(warning));
    }
    for (const Replay& replay : replays) {
        json["links"].push_back(json_of(recording, replay));
    }
    return json.dump(2) + "\n";
}

}  // namespace meshclock::cli
