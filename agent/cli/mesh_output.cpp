// SPDX-License-Identifier: MIT OR GPL-2.0
#include "cli/mesh_output.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <map>

#include "base/quoted.hpp"
#include "host/net/socket_address.hpp"

namespace meshclock::cli {

using namespace analysis;

namespace {

constexpr int kDocumentVersion = 1;
constexpr std::size_t kMostFindingsTold = 5;
constexpr std::size_t kMostNamesTold = 4;

std::string_view name_of(Finding finding) {
    switch (finding) {
        case Finding::asymmetric:
            return "asymmetric";
        case Finding::wrong:
            return "wrong";
        case Finding::closes:
            return "closes";
        case Finding::unchecked:
            return "unchecked";
        case Finding::unmeasured:
            break;
    }
    return "unmeasured";
}

std::string cell(const std::optional<double>& seconds, std::string (*format)(double)) {
    return seconds ? format(*seconds) : "-";
}

std::optional<double> deviation_of(const MapLink& link) {
    return link.miss ? std::optional{link.deviation} : std::nullopt;
}

std::string counted(std::size_t count, std::string_view noun) {
    return fmt::format("{} {}{}", count, noun, count == 1 ? "" : "s");
}

std::string some_of(const std::vector<std::string>& names) {
    std::string text;
    for (std::size_t i = 0; i < std::min(names.size(), kMostNamesTold); ++i) {
        text += (i > 0 ? ", " : "") + names[i];
    }
    return names.size() > kMostNamesTold
               ? fmt::format("{} and {} more", text, names.size() - kMostNamesTold)
               : text;
}

std::string finding_text(const MeshMap& map, const MapLink& link) {
    const double miss = link.miss.value_or(0);
    const std::string& from = map.nodes[link.from].name;
    const std::string& to = map.nodes[link.to].name;
    std::string text;
    if (link.finding == Finding::wrong) {
        text = fmt::format(
            "The loops through {} miss by {}, more than its round trip can hide: "
            "check the time that {} gives.",
            link_name(map, link), format_duration(std::abs(miss)), to);
    } else {
        text = fmt::format("From {} to {} takes {} {} than the way back (+/- {}){}.", from, to,
                           format_duration(2 * std::abs(miss)), miss > 0 ? "longer" : "less",
                           format_duration(2 * link.deviation),
                           map.nodes[link.to].role == Role::source
                               ? ", or that source is off by half as much"
                               : "");
    }
    std::vector<std::string> alike;
    for (const std::size_t other : link.alike) {
        alike.push_back(link_name(map, map.links[other]));
    }
    return alike.empty() ? text
                         : fmt::format("{} Or the fault is in {}: loops cannot tell them apart.",
                                       text, some_of(alike));
}

void remark_on_links(const MeshMap& map, std::vector<Remark>& remarks) {
    std::size_t findings = 0;
    for (std::size_t k = 0; k < map.links.size(); ++k) {
        const MapLink& link = map.links[k];
        const bool told = !link.alike.empty() && link.alike.front() < k;
        if (link.suspect() && !told && ++findings <= kMostFindingsTold) {
            remarks.push_back({true, finding_text(map, link)});
        }
    }
    if (findings > kMostFindingsTold) {
        remarks.push_back({true, fmt::format("{} suspects in all: see the links.", findings)});
    }
    if (findings == 0 && !map.links.empty() && map.links[0].miss) {
        remarks.push_back({false, fmt::format("No link stands out. The loops miss by {} at most.",
                                              format_duration(std::abs(*map.links[0].miss)))});
    }
}

template <typename Test>
void remark_on_nodes(const MeshMap& map, Test test, std::string_view what,
                     std::vector<Remark>& remarks) {
    std::vector<std::string> names;
    for (const MapNode& node : map.nodes) {
        if (test(node)) {
            names.push_back(node.name);
        }
    }
    if (!names.empty()) {
        remarks.push_back(
            {true, fmt::format("{} {}: {}.", counted(names.size(), "node"), what, some_of(names))});
    }
}

void remark_on_fleet(const MeshMap& map, std::vector<Remark>& remarks) {
    std::map<std::uint64_t, std::size_t> sets;
    std::map<std::uint64_t, std::size_t> ids;
    for (const MapNode& node : map.nodes) {
        if (node.fleet) {
            ++sets[node.fleet->id >> 32U];
            ids[node.fleet->id] += node.fleet->leased ? 1 : 0;
        }
    }
    if (sets.empty()) {
        return;
    }
    const auto commonest = [](const auto& counts) {
        return std::ranges::max_element(counts, {}, [](const auto& any) { return any.second; })
            ->first;
    };
    const std::uint64_t set = commonest(sets);
    std::erase_if(ids, [set](const auto& any) { return any.first >> 32U != set; });
    const std::uint64_t id = commonest(ids);
    remark_on_nodes(
        map, [set](const MapNode& node) { return node.fleet && node.fleet->id >> 32U != set; },
        "had a different set of anchors from the rest", remarks);
    remark_on_nodes(
        map,
        [set, id](const MapNode& node) {
            return node.fleet && node.fleet->id >> 32U == set &&
                   (node.fleet->id != id || !node.fleet->leased);
        },
        "heard no majority of the anchors", remarks);
}

std::string table_text(Listing listing) {
    Table table{std::move(listing.columns)};
    for (std::vector<std::string>& row : listing.rows) {
        table.add_row(std::move(row));
    }
    return table.text();
}

std::string json_ns(const std::optional<double>& seconds) {
    return seconds && std::isfinite(*seconds) ? fmt::format("{:.0f}", *seconds * 1e9 + 0.0)
                                              : "null";
}

std::string json_text(const std::string& text) {
    return text.empty() ? "null" : in_quotes(text);
}

std::string fleet_json(const MapNode& node) {
    if (!node.fleet) {
        return "null";
    }
    const FleetSummary& fleet = *node.fleet;
    return fmt::format(
        R"({{"status": "{}", "fleet_id": {}, "anchor_set": "{:08x}", "anchor": {}, "bound_ns": {}}})",
        fleet.leased       ? "synchronized"
        : fleet.has_time() ? "holdover"
                           : "unsynchronized",
        json_text(fleet.has_time() ? fmt::format("{:016x}", fleet.id) : ""), fleet.id >> 32U,
        fleet.anchor, json_ns(node.fleet_bound()));
}

std::string node_json(const MapNode& node) {
    const auto& clock = node.clock;
    return fmt::format(
        R"({{"name": {}, "host": {}, "address": {}, "incarnation": {}, "status": {}, )"
        R"("complete": {}, "hops": {}, "bound_ns": {}, "estimated_error_ns": {}, "offset_ns": {}, )"
        R"("offset_without_suspects_ns": {}, "relative": {}, "fleet": {}}})",
        in_quotes(node.name), json_text(node.host),
        json_text(node.address ? format_endpoint(*node.address) : ""),
        json_text(node.incarnation != 0 ? fmt::format("{:016x}", node.incarnation) : ""),
        in_quotes(node.status), node.role == Role::node && node.complete,
        clock ? std::to_string(clock->hops) : "null", clock ? json_ns(clock->bound) : "null",
        clock ? json_ns(clock->error) : "null", json_ns(node.offset),
        json_ns(node.offset_without_suspects), node.relative, fleet_json(node));
}

std::string source_json(const MapNode& source) {
    return fmt::format(R"({{"name": {}, "kind": {}, "address": {}}})", in_quotes(source.name),
                       in_quotes(source.status),
                       json_text(source.address ? format_endpoint(*source.address) : ""));
}

std::string link_json(const MeshMap& map, std::size_t k) {
    const MapLink& link = map.links[k];
    std::string alike;
    for (const std::size_t other : link.alike) {
        alike += (alike.empty() ? "" : ", ") + std::to_string(other + 1);
    }
    return fmt::format(
        R"({{"rank": {}, "from": {}, "to": {}, "finding": "{}", "miss_ns": {}, )"
        R"("deviation_ns": {}, "asymmetry_ns": {}, "alike": [{}], "round_trip_ns": {}, )"
        R"("from_state": {}, "to_state": {}}})",
        k + 1, in_quotes(map.nodes[link.from].name), in_quotes(map.nodes[link.to].name),
        name_of(link.finding), json_ns(link.miss), json_ns(deviation_of(link)),
        json_ns(link.asymmetry()), alike, json_ns(link.round_trip), json_text(link.from_state),
        json_text(link.to_state));
}

void add_item(std::string& list, const std::string& item) {
    list += (list.empty() ? "\n    " : ",\n    ") + item;
}

/// Graphviz reads entities even in a plain label.
std::string dot_text(const std::string& text) {
    std::string result;
    for (const char letter : in_quotes(text)) {
        result += letter == '&' ? "&amp;" : std::string{letter};
    }
    return result;
}

}  // namespace

std::string link_name(const MeshMap& map, const MapLink& link) {
    return fmt::format("{} - {}", map.nodes[link.from].name, map.nodes[link.to].name);
}

bool has_fleet_time(const MeshMap& map) {
    return std::ranges::any_of(map.nodes,
                               [](const MapNode& node) { return node.fleet.has_value(); });
}

std::vector<Remark> remarks_on(const MeshMap& map) {
    std::vector<Remark> remarks;
    remark_on_links(map, remarks);
    if (map.cut_short) {
        remarks.push_back({true,
                           "The walk stopped at its limit, so this is the part of the mesh "
                           "around where it began; go on from elsewhere with --node."});
    }
    remark_on_nodes(
        map, [](const MapNode& node) { return node.role == Role::silent; },
        "did not answer (down, out of reach, or with another key)", remarks);
    remark_on_nodes(
        map, [](const MapNode& node) { return !node.complete; }, "gave only some links", remarks);
    remark_on_nodes(
        map, [](const MapNode& node) { return node.role == Role::node && !node.clock; },
        "had no time", remarks);
    remark_on_nodes(
        map, [](const MapNode& node) { return node.relative; },
        "reached no source in this map, so their offsets are from one of them", remarks);
    remark_on_fleet(map, remarks);
    if (const auto count = std::ranges::count(map.links, Finding::unchecked, &MapLink::finding)) {
        remarks.push_back({false, fmt::format("{} cannot be checked, for want of a sound loop.",
                                              counted(count, "link"))});
    }
    return remarks;
}

Listing list_nodes(const MeshMap& map) {
    Listing listing{{{"Node"},
                     {"Address"},
                     {"Status"},
                     {"Hops", Align::right},
                     {"Bound", Align::right},
                     {"From central", Align::right}},
                    {},
                    {}};
    const bool suspects = !map.links.empty() && map.links[0].suspect();
    if (suspects) {
        listing.columns.push_back({"Without suspects", Align::right});
    }
    const std::size_t clock_columns = listing.columns.size();
    if (has_fleet_time(map)) {
        listing.columns.insert(listing.columns.end(), {{"Fleet bound", Align::right}, {"Anchor"}});
    }
    for (const MapNode& node : map.nodes) {
        if (node.role == Role::source) {
            continue;
        }
        const auto& clock = node.clock;
        listing.rows.push_back(
            {node.name, node.address ? format_endpoint(*node.address) : "-", node.status,
             clock ? std::to_string(clock->hops) : "-", clock ? format_duration(clock->bound) : "-",
             cell(node.offset, format_offset), cell(node.offset_without_suspects, format_offset)});
        std::vector<std::string>& row = listing.rows.back();
        row.resize(clock_columns);
        row.insert(row.end(),
                   {cell(node.fleet_bound(), format_duration), node.is_anchor() ? "yes" : "no"});
        row.resize(listing.columns.size());
        listing.alarming.push_back(node.status != "synchronized");
    }
    return listing;
}

Listing list_links(const MeshMap& map) {
    Listing listing{{{"Rank", Align::right},
                     {"From"},
                     {"To"},
                     {"Round trip", Align::right},
                     {"Loops miss by", Align::right},
                     {"+/-", Align::right},
                     {"Asymmetry", Align::right},
                     {"Finding"}},
                    {},
                    {}};
    for (const MapLink& link : map.links) {
        std::string finding{name_of(link.finding)};
        if (!link.alike.empty()) {
            finding += fmt::format(", or else {}", link.alike.front() + 1);
        } else if (link.finding == Finding::unmeasured) {
            finding += ": " + link.from_state;
        }
        listing.rows.push_back(
            {link.miss ? std::to_string(listing.rows.size() + 1) : "-", map.nodes[link.from].name,
             map.nodes[link.to].name, cell(link.round_trip, format_duration),
             cell(link.miss, format_offset), cell(deviation_of(link), format_duration),
             cell(link.suspect() ? link.asymmetry() : std::nullopt, format_offset), finding});
        listing.alarming.push_back(link.suspect());
    }
    return listing;
}

std::string mesh_text(const MeshMap& map) {
    std::string text = table_text(list_nodes(map)) + '\n' + table_text(list_links(map)) + '\n';
    for (const Remark& remark : remarks_on(map)) {
        text += printable(remark.text) + '\n';
    }
    return text;
}

std::string mesh_json(const MeshMap& map) {
    std::string nodes;
    std::string sources;
    std::string links;
    for (const MapNode& node : map.nodes) {
        if (node.role == Role::source) {
            add_item(sources, source_json(node));
        } else {
            add_item(nodes, node_json(node));
        }
    }
    for (std::size_t k = 0; k < map.links.size(); ++k) {
        add_item(links, link_json(map, k));
    }
    return fmt::format(
        "{{\n  \"version\": {},\n  \"time_ns\": {},\n  \"cut_short\": {},\n  \"nodes\": [{}\n  ],\n"
        "  \"sources\": [{}\n  ],\n  \"links\": [{}\n  ]\n}}\n",
        kDocumentVersion, map.time ? std::to_string(unix_ns(*map.time)) : "null", map.cut_short,
        nodes, sources, links);
}

std::string mesh_dot(const MeshMap& map) {
    std::string text = "digraph mesh {\n  edge [dir=none, color=gray50];\n";
    for (std::size_t i = 0; i < map.nodes.size(); ++i) {
        const MapNode& node = map.nodes[i];
        text += fmt::format("  n{} [label={}{}];\n", i, dot_text(node.name),
                            node.role == Role::source   ? ", shape=box"
                            : node.role == Role::silent ? ", style=dashed"
                            : node.is_anchor()          ? ", peripheries=2"
                                                        : "");
    }
    for (const MapLink& link : map.links) {
        std::string style = link.finding == Finding::unmeasured ? " [style=dashed]" : "";
        if (link.suspect()) {
            style = fmt::format(
                R"( [dir=forward, color=red, penwidth=3, label="{} {}"])", name_of(link.finding),
                cell(link.asymmetry() ? link.asymmetry() : link.miss, format_offset));
        }
        text += fmt::format("  n{} -> n{}{};\n", link.from, link.to, style);
    }
    return text + "}\n";
}

}  // namespace meshclock::cli
