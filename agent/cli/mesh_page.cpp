// SPDX-License-Identifier: MIT OR GPL-2.0
#include <fmt/format.h>

#include <algorithm>

#include "cli/mesh_figures.hpp"
#include "cli/mesh_output.hpp"

namespace meshclock::cli {

using namespace analysis;

namespace {

constexpr std::string_view kMeshStyle = R"(
.figures { display: grid; gap: 12px }
@media (min-width: 860px) {
  .figures { grid-template-columns: 1fr 1fr } .graph { grid-column: span 2 }
  .small { grid-template-columns: 10fr 7fr } .small .graph { grid-area: span 2 / 1 } }
.name { fill: var(--ink); stroke: var(--card); stroke-width: 4px; stroke-linejoin: round;
  paint-order: stroke }
.name.suspect { fill: var(--bad); font-size: 14px; font-weight: 700; stroke-width: 7px }
.link, .stem { fill: none; stroke: var(--link); stroke-width: 1.5 }
.large .link { stroke-width: .7; opacity: .7 } .unchecked { stroke-dasharray: 4 4 }
.figures .link:hover { stroke: var(--ink); stroke-width: 3; opacity: 1 }
.figures line.suspect { stroke: var(--bad); opacity: 1 } .figures .link.suspect { stroke-width: 3.5 }
.node, .mark { fill: var(--good) } .node { stroke: var(--card) } .head, .mark.suspect { fill: var(--bad) }
.source { fill: var(--source) } .adrift { fill: var(--warn) }
.silent { fill: var(--card); stroke: var(--bad); stroke-width: 1.5 }
.hollow { fill: none; stroke: var(--source) }
.anchor { fill: var(--card); stroke: var(--ink); stroke-width: 1.5 }
)";

std::string header(const MeshMap& map) {
    std::size_t nodes = 0;
    std::size_t synchronized = 0;
    std::optional<double> bound;
    std::optional<double> fleet_bound;
    std::optional<double> offset;
    for (const MapNode& node : map.nodes) {
        nodes += node.role != Role::source ? 1 : 0;
        synchronized += node.role == Role::node && node.status == "synchronized" ? 1 : 0;
        fleet_bound = std::max(fleet_bound, node.fleet_bound());
        if (node.clock) {
            bound = std::max(bound.value_or(0), node.clock->bound);
            offset = std::max(offset.value_or(0), std::abs(node.offset.value_or(0)));
        }
    }
    constexpr std::size_t kToTheSecond = 19;
    return fmt::format(
        "<header><div><h1>meshclock mesh</h1><small>{}</small></div>\n{}{}{}{}{}</header>\n",
        map.time ? format_time(*map.time).substr(0, kToTheSecond) + " UTC" : "No node has a time",
        tile(fmt::format("{} of {}", synchronized, nodes), "nodes synchronized"),
        tile(std::to_string(map.links.size()), "links"),
        tile(bound ? format_duration(*bound) : "-", "widest bound"),
        fleet_bound ? tile(format_duration(*fleet_bound), "widest fleet bound") : "",
        tile(offset ? format_duration(*offset) : "-", "furthest from central"));
}

std::string key(std::string_view style, std::string_view meaning) {
    return fmt::format(
        R"(<span class="key"><svg viewBox="0 0 12 12"><circle class="{}" cx="6" cy="6" r="5"/>)"
        "</svg>{}</span> ",
        style, meaning);
}

std::string section(std::string_view style, std::string_view title, std::string_view note,
                    std::string_view body) {
    return fmt::format("<section class=\"{}\"><h2>{}</h2><small>{}</small>\n{}</section>\n", style,
                       title, note, body);
}

std::string figures(const MeshMap& map) {
    const bool suspects = !map.links.empty() && map.links[0].suspect();
    return fmt::format(
        "<div class=\"figures {}\">{}{}{}</div>\n",
        map.nodes.size() <= kSmallMesh ? "small" : "large",
        section("graph", "The mesh",
                key("source", "source") + key("node", "synchronized") +
                    key("adrift", "not synchronized") + key("silent", "unreachable") +
                    (has_fleet_time(map) ? key("anchor", "anchor") : "") +
                    "<br>Arrows point the slow way. Dashed links are unchecked.",
                graph_figure(map)),
        section("", "What each link's loops miss by", "Its offset against the rest of the mesh",
                links_figure(map)),
        section("", "Each node against the central solution",
                key("mark", "over all links") + (suspects ? key("hollow", "without suspects") : ""),
                nodes_figure(map)));
}

std::string table(const Listing& listing) {
    const auto cell = [&](std::string_view tag, std::size_t column, const std::string& text) {
        const bool right = listing.columns[column].align == Align::right;
        return fmt::format("<{0}{1}>{2}</{0}>", tag, right ? " class=\"right\"" : "",
                           html_text(text));
    };
    std::string html = "<div class=\"rows\"><table><tr>";
    for (std::size_t i = 0; i < listing.columns.size(); ++i) {
        html += cell("th", i, listing.columns[i].heading);
    }
    for (std::size_t row = 0; row < listing.rows.size(); ++row) {
        html += listing.alarming[row] ? "</tr>\n<tr class=\"alarming\">" : "</tr>\n<tr>";
        for (std::size_t i = 0; i < listing.columns.size(); ++i) {
            html += cell("td", i, listing.rows[row][i]);
        }
    }
    return html + "</tr></table></div>";
}

}  // namespace

std::string mesh_html(const MeshMap& map) {
    std::string html = page_head("meshclock mesh", kMeshStyle) + header(map);
    for (const Remark& remark : remarks_on(map)) {
        html += fmt::format("<p class=\"remark{}\">{}</p>\n", remark.alarming ? " alarming" : "",
                            html_text(remark.text));
    }
    return html + figures(map) +
           section("", "Links", "An asymmetry moves a link's offset by half its size.",
                   table(list_links(map))) +
           section("", "Nodes", "The central solution is the best fit to all links at once.",
                   table(list_nodes(map))) +
           "</html>\n";
}

}  // namespace meshclock::cli
