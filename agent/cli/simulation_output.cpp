// SPDX-License-Identifier: MIT OR GPL-2.0
#include "cli/simulation_output.hpp"

#include <fmt/format.h>
#include <nlohmann/json.hpp>

#include <algorithm>
#include <cmath>

#include "base/text.hpp"
#include "cli/table.hpp"

namespace meshclock::cli {
namespace {

using Json = nlohmann::ordered_json;

constexpr int kVersion = 1;
constexpr std::size_t kMostNodesListed = 20;

struct SchemeName {
    const char* key;
    const char* heading;
};

constexpr std::array<SchemeName, sim::kSchemes> kSchemeNames{{{"meshclock", "MESHCLOCK"},
                                                              {"optimum", "OPTIMUM"},
                                                              {"paper_iteration", "PAPER"},
                                                              {"hierarchical_1", "HIER-1"},
                                                              {"hierarchical_2", "HIER-2"},
                                                              {"hierarchical_3", "HIER-3"}}};

constexpr std::array kStatuses{MESHCLOCK_SYNCHRONIZED, MESHCLOCK_HOLDOVER,
                               MESHCLOCK_UNSYNCHRONIZED};

std::size_t schemes_in(const sim::Scenario& scenario) {
    return scenario.baselines ? sim::kSchemes : sim::kMeshclock + 1;
}

double packets_per_node(const sim::Group& group) {
    return static_cast<double>(group.counts.packets) / static_cast<double>(group.agents);
}

std::string_view last_status(const sim::NodeResult& node) {
    return node.last ? name_of(node.last->status) : "off";
}

std::string duration_cell(double seconds) {
    return std::isnan(seconds) ? "-" : format_duration(seconds);
}

std::string hops_cell(std::size_t hops) {
    return hops == ctp::kCutOff ? "cut off" : std::to_string(hops);
}

void add_counts(Table& table, const sim::Counts& counts) {
    if (counts.fleet_checks > 0) {
        table.add_row({"fleet violations", fmt::format("{} in {} readings", counts.fleet_violations,
                                                       counts.fleet_checks)});
        if (counts.bound_checks == 0) {
            return;
        }
    }
    table.add_row({"bound violations",
                   fmt::format("{} in {} checks", counts.bound_violations, counts.bound_checks)});
    if (counts.excused_unseen + counts.excused_unproved > 0) {
        table.add_row(
            {"excused", fmt::format("{} before the next exchange, {} too small to show in it",
                                    counts.excused_unseen, counts.excused_unproved)});
    }
    table.add_row({"backward steps", std::to_string(counts.backward_steps)});
}

void add_counts(Json& json, const sim::Counts& counts) {
    json["bound_checks"] = counts.bound_checks;
    json["bound_violations"] = counts.bound_violations;
    json["excused_unseen"] = counts.excused_unseen;
    json["excused_unproved"] = counts.excused_unproved;
    json["backward_steps"] = counts.backward_steps;
    json["fleet_checks"] = counts.fleet_checks;
    json["fleet_violations"] = counts.fleet_violations;
}

std::string seeds_cell(const std::vector<std::uint64_t>& seeds) {
    std::string text;
    for (const std::uint64_t seed : seeds) {
        text += fmt::format("{}{}", text.empty() ? "seed " : ", ", seed);
    }
    return text.empty() ? "none" : text;
}

std::string summary_table(const sim::Scenario& scenario, const sim::Result& result) {
    const sim::Accuracy& accuracy = result.total.accuracy;
    Table table = Table::of_fields();
    table.add_row(
        {"scenario", fmt::format("{} (simulated, seed {})", scenario.name, scenario.seed)});
    table.add_row({"network", fmt::format("{} nodes, {} links, {:g} s", scenario.nodes.size(),
                                          scenario.links.size(), scenario.duration)});
    table.add_row(
        {"error", fmt::format("{} RMS, {} at most", duration_cell(result.rms()),
                              duration_cell(accuracy.errors[sim::kMeshclock].largest()))});
    if (const double apart = result.between_hosts.rms(); !std::isnan(apart)) {
        table.add_row({"between hosts", format_duration(apart) + " RMS"});
    }
    if (const double ratio = result.rms() / result.rms(sim::kOptimum); std::isfinite(ratio)) {
        table.add_row({"over the optimum", fmt::format("{:.2f} times", ratio)});
    }
    table.add_row({"bound", duration_cell(accuracy.bound_width.mean()) + " wide on average"});
    add_counts(table, result.total.counts);
    for (const meshclock_status status : kStatuses) {
        table.add_row(
            {std::string(name_of(status)), fmt::format("{} readings", accuracy.statuses[status])});
    }
    table.add_row({"settled", result.settled_after_polls
                                  ? fmt::format("after {} polls", *result.settled_after_polls)
                                  : "never"});
    table.add_row({"packets sent", fmt::format("{:.0f} a node", packets_per_node(result.total))});
    return table.text();
}

std::string hops_table(const sim::Scenario& scenario, const sim::Result& result) {
    std::vector<Column> columns{{"HOPS"}, {"NODES", Align::right}};
    for (std::size_t scheme = 0; scheme < schemes_in(scenario); ++scheme) {
        columns.push_back({kSchemeNames[scheme].heading, Align::right});
    }
    columns.push_back({"BOUND WIDTH", Align::right});
    Table table(columns);
    const auto add = [&](const std::string& hops, std::size_t nodes, const sim::Accuracy& row) {
        std::vector<std::string> cells{hops, std::to_string(nodes)};
        for (std::size_t scheme = 0; scheme < schemes_in(scenario); ++scheme) {
            cells.push_back(duration_cell(row.errors[scheme].rms()));
        }
        cells.push_back(duration_cell(row.bound_width.mean()));
        table.add_row(cells);
    };
    std::size_t followers = 0;
    for (const auto& [hops, group] : result.by_hop) {
        if (hops > 0) {
            add(hops_cell(hops), group.agents, group.accuracy);
            followers += group.agents;
        }
    }
    add("all", followers, result.total.accuracy);
    return "RMS error over the second half:\n" + table.text();
}

std::string nodes_table(const sim::Scenario& scenario, const sim::Result& result) {
    Table table({{"NODE"},
                 {"HOPS", Align::right},
                 {"RMS", Align::right},
                 {"MAX", Align::right},
                 {"BOUND WIDTH", Align::right},
                 {"VIOLATIONS", Align::right},
                 {"PACKETS", Align::right},
                 {"AT THE END"}});
    for (const sim::NodeResult& node : result.nodes) {
        const sim::Summary& error = node.own.accuracy.errors[sim::kMeshclock];
        table.add_row({scenario.nodes[node.node].name, hops_cell(node.hops),
                       duration_cell(error.rms()), duration_cell(error.largest()),
                       duration_cell(node.own.accuracy.bound_width.mean()),
                       std::to_string(node.own.counts.bound_violations),
                       std::to_string(node.own.counts.packets), std::string(last_status(node))});
    }
    return table.text();
}

// NaN is written as null.
Json group_json(const sim::Scenario& scenario, const sim::Group& group, Json json) {
    for (std::size_t scheme = 0; scheme < schemes_in(scenario); ++scheme) {
        const sim::Summary& error = group.accuracy.errors[scheme];
        json["error"][kSchemeNames[scheme].key] = {{"rms_s", error.rms()},
                                                   {"max_s", error.largest()}};
    }
    json["bound_width"] = {{"mean_s", group.accuracy.bound_width.mean()},
                           {"max_s", group.accuracy.bound_width.largest()}};
    for (const meshclock_status status : kStatuses) {
        json["readings"][std::string(name_of(status))] = group.accuracy.statuses[status];
    }
    add_counts(json, group.counts);
    json["packets_per_node"] = packets_per_node(group);
    return json;
}

Json hops_json(std::size_t hops) {
    return hops == ctp::kCutOff ? Json() : Json(hops);
}

std::string fleet_table(const sim::FleetResult& fleet) {
    Table table({{"HOPS TO AN ANCHOR"},
                 {"NODES", Align::right},
                 {"FLEET", Align::right},
                 {"UTC", Align::right},
                 {"NO FLEET TIME", Align::right}});
    const auto add = [&](const std::string& hops, const sim::FleetGroup& group) {
        table.add_row({hops, std::to_string(group.agents),
                       duration_cell(sim::median(group.half_widths)),
                       duration_cell(sim::median(group.utc_half_widths)),
                       std::to_string(group.without_time)});
    };
    for (const auto& [hops, group] : fleet.by_hop) {
        add(hops_cell(hops), group);
    }
    add("all", fleet.total);
    return fmt::format(
        "Median half-widths of the bounds over the second half:\n{}Fleet time had {} {}, and was "
        "at most {} from true time.\n",
        table.text(), fleet.ids, fleet.ids == 1 ? "id" : "ids",
        duration_cell(fleet.total.offset.largest()));
}

Json fleet_json(const sim::FleetGroup& group, Json json) {
    json["agents"] = group.agents;
    json["median_half_width_s"] = sim::median(group.half_widths);
    json["median_utc_half_width_s"] = sim::median(group.utc_half_widths);
    json["max_offset_s"] = group.offset.largest();
    json["readings_without_time"] = group.without_time;
    return json;
}

std::string csv_cell(double seconds) {
    return std::isnan(seconds) ? "," : fmt::format(",{:.6g}", seconds);
}

}  // namespace

std::string simulation_tables(const sim::Scenario& scenario, const sim::Result& result) {
    std::string text = summary_table(scenario, result) + "\n" + hops_table(scenario, result);
    if (result.fleet) {
        text += "\n" + fleet_table(*result.fleet);
    }
    if (result.nodes.size() <= kMostNodesListed) {
        text += "\n" + nodes_table(scenario, result);
    }
    return text;
}

std::string simulation_json(const sim::Scenario& scenario, const sim::Result& result) {
    Json json{{"version", kVersion},
              {"scenario", scenario.name},
              {"seed", scenario.seed},
              {"duration_s", scenario.duration},
              {"poll_s", scenario.poll ? Json(*scenario.poll) : Json()},
              {"links", scenario.links.size()},
              {"between_hosts_rms_s", result.between_hosts.rms()},
              {"settled_after_polls",
               result.settled_after_polls ? Json(*result.settled_after_polls) : Json()},
              {"total", group_json(scenario, result.total, {{"agents", result.total.agents}})}};
    for (const auto& [hops, group] : result.by_hop) {
        json["by_hop"].push_back(
            group_json(scenario, group, {{"hops", hops_json(hops)}, {"agents", group.agents}}));
    }
    for (const sim::NodeResult& node : result.nodes) {
        json["nodes"].push_back(group_json(scenario, node.own,
                                           {{"name", scenario.nodes[node.node].name},
                                            {"hops", hops_json(node.hops)},
                                            {"last_status", last_status(node)}}));
    }
    if (const auto& fleet = result.fleet) {
        json["fleet"] = fleet_json(fleet->total, {{"ids", fleet->ids}});
        for (const auto& [hops, group] : fleet->by_hop) {
            json["fleet"]["by_hop"].push_back(fleet_json(group, {{"hops", hops_json(hops)}}));
        }
    }
    return json.dump(2, ' ', false, Json::error_handler_t::replace) + "\n";
}

std::string simulation_log(const sim::Scenario& scenario, const sim::Result& result) {
    std::string text;
    for (const sim::LogLine& line : result.log) {
        text += fmt::format("{:.6f} {}: {}\n", line.time, printable(scenario.nodes[line.node].name),
                            printable(line.text));
    }
    return text;
}

std::string tally_table(const sim::Tally& tally) {
    Table table = Table::of_fields();
    table.add_row({"runs", fmt::format("{} (simulated)", tally.runs)});
    add_counts(table, tally.counts);
    table.add_row({"violated", seeds_cell(tally.violated)});
    table.add_row({"not recovered", seeds_cell(tally.stuck)});
    return table.text();
}

std::string tally_json(const sim::Tally& tally) {
    Json json{{"version", kVersion}, {"runs", tally.runs}};
    add_counts(json, tally.counts);
    json["violated"] = tally.violated;
    json["not_recovered"] = tally.stuck;
    return json.dump(2) + "\n";
}

std::string simulation_csv(const sim::Result& result) {
    std::string text = "version,time_s";
    for (const SchemeName& name : kSchemeNames) {
        text += fmt::format(",{}_rms_s", name.key);
    }
    text += ",meshclock_mean_s,meshclock_max_s,bound_width_mean_s";
    for (const meshclock_status status : kStatuses) {
        text += fmt::format(",{}", name_of(status));
    }
    text += ",bound_violations,backward_steps,packets\n";
    for (const sim::Sample& sample : result.samples) {
        text += fmt::format("{},{:.6f}", kVersion, sample.time);
        for (const sim::Summary& error : sample.accuracy.errors) {
            text += csv_cell(error.rms());
        }
        const sim::Summary& own = sample.accuracy.errors[sim::kMeshclock];
        text += csv_cell(own.mean()) + csv_cell(own.largest()) +
                csv_cell(sample.accuracy.bound_width.mean());
        for (const meshclock_status status : kStatuses) {
            text += fmt::format(",{}", sample.accuracy.statuses[status]);
        }
        text += fmt::format(",{},{},{}\n", sample.counts.bound_violations,
                            sample.counts.backward_steps, sample.counts.packets);
    }
    return text;
}

}  // namespace meshclock::cli
