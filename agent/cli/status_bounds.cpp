// SPDX-License-Identifier: MIT OR GPL-2.0
#include "cli/status_bounds.hpp"

#include <fmt/format.h>

#include <nlohmann/json.hpp>

#include "base/text.hpp"

namespace meshclock::cli {
namespace {

using Document = nlohmann::ordered_json;

constexpr std::pair<const char*, const char*> kPartLabels[] = {
    {"upstream_ns", "  the source's own"},
    {"path_ns", "  half the round trip"},
    {"timestamps_ns", "  timestamps"},
    {"drift_ns", "  drift since its reply"},
    {"other_ns", "  other"},
};

bool has(const Document& object, const char* key) {
    return object.contains(key) && !object[key].is_null();
}

double seconds_at(const Document& object, const char* key) {
    return object.at(key).get<double>() * 1e-9;
}

}  // namespace

void add_bound_rows(Table& table, const Document& document) {
    for (const auto& [key, label] : kPartLabels) {
        if (has(document, "bound_parts")) {
            table.add_row({label, format_duration(seconds_at(document["bound_parts"], key))});
        }
    }
    if (has(document, "bound_target_ns")) {
        table.add_row({"Bound target", format_duration(seconds_at(document, "bound_target_ns")) +
                                           ". " + document.value("bound_target_explanation", "")});
    }
}

void add_drift_row(Table& table, const Document& document) {
    if (has(document, "max_drift_ppm")) {
        const std::string seen =
            has(document, "rate_change_seen_ppm")
                ? fmt::format("{:.2f} ppm", document.value("rate_change_seen_ppm", 0.0))
                : "not yet measured";
        table.add_row(
            {"Largest change of rate", fmt::format("{}; max_drift_ppm allows {:g}", seen,
                                                   document.value("max_drift_ppm", 0.0))});
    }
}

std::string fleet_text(const Document& document) {
    if (!has(document, "fleet")) {
        return {};
    }
    const Document& fleet = document["fleet"];
    Table table = Table::of_fields();
    table.add_row({"Fleet time", fleet.value("status", "")});
    if (has(fleet, "fleet_id")) {
        table.add_row({"Fleet id", fleet.value("fleet_id", "")});
        table.add_row({"Fleet bound", format_duration(seconds_at(fleet, "bound_ns"))});
    }
    if (has(fleet, "utc_offset_ns")) {
        table.add_row({"Ahead of UTC", format_offset(seconds_at(fleet, "utc_offset_ns"))});
    }
    for (const Document& anchor : fleet.at("anchors")) {
        table.add_row({"Anchor", anchor.value("name", "") +
                                     (anchor.value("heard", false) ? ", heard" : ", not heard")});
    }
    const std::string role = fleet.value("role", "");
    table.add_row({"This host", role == "none" ? "is no anchor" : "is an anchor, and " + role});
    if (has(fleet, "covers_next_anchors")) {
        table.add_row({"Covers next anchors", fleet["covers_next_anchors"] == true ? "yes" : "no"});
    }
    return "\n" + table.text();
}

}  // namespace meshclock::cli
