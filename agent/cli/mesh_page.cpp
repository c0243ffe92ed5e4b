// SPDX-License-Identifier: MIT OR GPL-2.0
#include <fmt/format.h>

#include <algorithm>

#include "cli/mesh_figures.hpp"
#include "cli/mesh_output.hpp"

namespace meshclock::cli {

using namespace analysis;

namespace {

constexpr std::string_view kHead = R"(<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>meshclock mesh</title>
<style>
:root { color-scheme: light dark; --page: #f4f5f7; --card: #fff; --ink: #1c2430; --soft: #5d6877;
  --rule: #e1e5ea; --link: #a6b1bf; --good: #2468b4; --bad: #cf3a23; --warn: #d99a06;
  --source: #12876a }
@media (prefers-color-scheme: dark) { :root { --page: #12161c; --card: #1b212a; --ink: #e4e9f0;
  --soft: #98a4b3; --rule: #2d3643; --link: #566477; --good: #6cabf0; --bad: #ff7a63;
  --source: #45c9a5 } }
body { margin: 0 auto; padding: 20px 24px; max-width: 1200px; background: var(--page);
  color: var(--ink); font: 14px/1.45 Inter, system-ui, sans-serif; display: grid; gap: 12px;
  grid-template-columns: minmax(0, 1fr) }
header { display: flex; flex-wrap: wrap; gap: 8px 36px; align-items: end }
header > :first-child { flex: 1 1 220px }
h1, header b { margin: 0; font-size: 22px; font-weight: 600; display: block }
h2 { margin: 0; font-size: 15px; font-weight: 600 }
small { color: var(--soft); font-size: 12.5px }
section, .remark { background: var(--card); border: 1px solid var(--rule); border-radius: 8px;
  padding: 12px 16px; min-width: 0 }
.remark { margin: 0; padding: 8px 14px; border-left: 4px solid var(--good); overflow-wrap: anywhere }
.remark.alarming { border-left-color: var(--bad) }
.figures { display: grid; gap: 12px }
@media (min-width: 860px) {
  .figures { grid-template-columns: 1fr 1fr } .graph { grid-column: span 2 }
  .small { grid-template-columns: 10fr 7fr } .small .graph { grid-area: span 2 / 1 } }
svg { display: block; width: 100%; margin-top: 6px }
text { text-anchor: middle; font-size: 12px; fill: var(--soft) }
.start { text-anchor: start } .end { text-anchor: end }
.name { fill: var(--ink); stroke: var(--card); stroke-width: 4px; stroke-linejoin: round;
  paint-order: stroke }
.name.suspect { fill: var(--bad); font-size: 14px; font-weight: 700; stroke-width: 7px }
.link, .stem { fill: none; stroke: var(--link); stroke-width: 1.5 } .grid { stroke: var(--rule) }
.large .link { stroke-width: .7; opacity: .7 } .unchecked { stroke-dasharray: 4 4 }
.figures .link:hover { stroke: var(--ink); stroke-width: 3; opacity: 1 }
.figures line.suspect { stroke: var(--bad); opacity: 1 } .figures .link.suspect { stroke-width: 3.5 }
.node, .mark { fill: var(--good) } .node { stroke: var(--card) } .head, .mark.suspect { fill: var(--bad) }
.source { fill: var(--source) } .adrift { fill: var(--warn) }
.silent { fill: var(--card); stroke: var(--bad); stroke-width: 1.5 }
.hollow { fill: none; stroke: var(--source) }
.anchor { fill: var(--card); stroke: var(--ink); stroke-width: 1.5 }
.key { white-space: nowrap; margin-right: 10px }
.key svg { display: inline; width: 12px; margin: 0 4px -2px 0 }
.rows { max-height: 520px; overflow: auto; margin-top: 6px }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums }
th, td { padding: 4px 10px; text-align: left; white-space: nowrap; border-bottom: 1px solid var(--rule) }
th { position: sticky; top: 0; background: var(--card); color: var(--soft); font-weight: 500 }
.right { text-align: right } tr.alarming { color: var(--bad); font-weight: 600 }
</style>
)";

std::string tile(std::string_view value, std::string_view what) {
    return fmt::format("<div><b>{}</b><small>{}</small></div>\n", value, what);
}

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
    std::string html = std::string{kHead} + header(map);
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
