// SPDX-License-Identifier: MIT OR GPL-2.0
#include "cli/mesh_figures.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "base/text.hpp"
#include "cli/mesh_layout.hpp"
#include "cli/mesh_output.hpp"

namespace meshclock::cli {

using namespace analysis;

namespace {

constexpr std::size_t kLongestLabel = 22;
constexpr std::size_t kMostLabelledSuspects = 8;
constexpr double kShortestLabelledLink = 90;

// The plots' frame.
constexpr double kWidth = 460;
constexpr double kHeight = 204;
constexpr double kLeft = 62;
constexpr double kRight = 452;
constexpr double kTop = 12;
constexpr double kBottom = 174;

std::string svg(double width, double height, std::string_view title, const std::string& body) {
    return fmt::format(R"(<svg viewBox="0 0 {} {}" role="img" aria-label="{}">{}</svg>)", width,
                       height, title, body);
}

std::string line(Point from, Point to, std::string_view style, std::string_view hint = {}) {
    return fmt::format(
        R"(<line class="{}" x1="{:.1f}" y1="{:.1f}" x2="{:.1f}" y2="{:.1f}">{}</line>)"
        "\n",
        style, from.real(), from.imag(), to.real(), to.imag(),
        hint.empty() ? "" : "<title>" + html_text(hint) + "</title>");
}

std::string dot(Point at, double radius, std::string_view style, std::string_view hint) {
    return fmt::format(
        R"(<circle class="{}" cx="{:.1f}" cy="{:.1f}" r="{:.1f}"><title>{}</title></circle>)"
        "\n",
        style, at.real(), at.imag(), radius, html_text(hint));
}

std::string label(Point at, std::string_view style, std::string_view text) {
    return fmt::format(R"(<text class="{}" x="{:.1f}" y="{:.1f}">{}</text>)"
                       "\n",
                       style, at.real(), at.imag(), html_text(text));
}

std::string shortened(const std::string& name) {
    if (name.size() <= kLongestLabel) {
        return name;
    }
    std::size_t end = kLongestLabel - 1;
    while (end > 0 && (static_cast<unsigned char>(name[end]) & 0xc0U) == 0x80U) {
        --end;
    }
    return name.substr(0, end) + "\u2026";
}

std::string link_hint(const MeshMap& map, const MapLink& link) {
    return link_name(map, link) +
           (link.miss ? ": its loops miss by " + format_duration(std::abs(*link.miss)) : "");
}

std::string_view style_of(const MapNode& node) {
    if (node.role != Role::node) {
        return node.role == Role::source ? "node source" : "node silent";
    }
    return node.status == "synchronized" ? "node" : "node adrift";
}

/// It bows away from `middle`, so that links between nodes in a row stay apart.
std::string bow(Point from, Point to, Point middle, std::string_view style, std::string_view hint) {
    const Point half_way = (from + to) / 2.0;
    const Point side = (to - from) * Point{0, 0.1};
    const Point pull =
        half_way + (((half_way - middle) * std::conj(side)).real() < 0 ? -side : side);
    return fmt::format(
        R"(<path class="{}" d="M{:.0f} {:.0f}Q{:.0f} {:.0f} {:.0f} {:.0f}"><title>{}</title></path>)"
        "\n",
        style, from.real(), from.imag(), pull.real(), pull.imag(), to.real(), to.imag(),
        html_text(hint));
}

/// An arrow the slow way, from rim to rim.
std::string suspect_arrow(Point from, Point to, double radius, std::string_view hint) {
    const Point along = (to - from) / std::max(std::abs(to - from), 1.0);
    const Point tip = to - along * (radius + 2);
    const Point left = tip - along * Point{13, 6};
    const Point right = tip - along * Point{13, -6};
    return line(from + along * radius, tip - along * 10.0, "link suspect", hint) +
           fmt::format(R"(<path class="head" d="M{:.1f} {:.1f}L{:.1f} {:.1f}L{:.1f} {:.1f}z"/>)",
                       tip.real(), tip.imag(), left.real(), left.imag(), right.real(),
                       right.imag());
}

/// Writes each label at the first of a few places where it covers no other.
class Labels {
public:
    /// A negative `side` prefers above.
    void add(Point at, double gap, double side, std::string_view style, const std::string& text) {
        const double half_width = 3.4 * static_cast<double>(text.size());
        for (const double shift : {gap, -gap, gap + 14, -gap - 14}) {
            const Point place = at + Point{0, 4 + (side < 0 ? -shift : shift)};
            const auto covers = [&](const std::pair<Point, double>& other) {
                const Point apart = other.first - place;
                return std::abs(apart.imag()) < 13 &&
                       std::abs(apart.real()) < half_width + other.second;
            };
            if (std::ranges::none_of(taken_, covers)) {
                taken_.emplace_back(place, half_width);
                text_ += label(place, style, text);
                return;
            }
        }
    }
    [[nodiscard]] const std::string& text() const { return text_; }

private:
    std::vector<std::pair<Point, double>> taken_;
    std::string text_;
};

std::vector<Point> places_of(const MeshMap& map, Point size) {
    constexpr Point kMargin{72, 36};
    ctp::OffsetGraph graph{map.nodes.size(), {}, {}};
    for (const MapLink& link : map.links) {
        graph.links.push_back({link.from, link.to});
    }
    std::vector<Point> places = lay_out(std::move(graph));
    const Point room = size - 2.0 * kMargin;
    for (Point& place : places) {
        place = kMargin + Point{place.real() * room.real(), place.imag() * room.imag()};
    }
    return places;
}

/// Evenly along the plot.
double across(std::size_t index, std::size_t count) {
    return std::lerp(kLeft, kRight,
                     (static_cast<double>(index) + 0.5) / static_cast<double>(count));
}

double mark_radius(std::size_t count) {
    return std::clamp(120 / static_cast<double>(count), 1.6, 4.0);
}

std::string grid_line(double y, std::string_view text) {
    return line({kLeft, y}, {kRight, y}, "grid") + label({kLeft - 7, y + 4}, "tick end", text);
}

std::string empty_plot(std::string_view why) {
    return svg(kWidth, kHeight / 3, why, label({kWidth / 2, kHeight / 6}, "tick", why));
}

/// The least of 1, 2 or 5 times a power of ten that is at least `value`.
double rounded_up(double value) {
    const double power = std::pow(10, std::floor(std::log10(value)));
    const double digits = value / power;
    return power * (digits <= 1 ? 1 : digits <= 2 ? 2 : digits <= 5 ? 5 : 10);
}

}  // namespace

std::string graph_figure(const MeshMap& map) {
    const bool small = map.nodes.size() <= kSmallMesh;
    const Point size = small ? Point{660, 470} : Point{1160, 700};
    const double radius = std::clamp(80 / std::sqrt(map.nodes.size() + 1), 2.5, 10.0);
    const std::vector<Point> places = places_of(map, size);
    std::string links;
    std::string suspects;
    Labels labels;
    std::vector<bool> named(map.nodes.size(), small);
    // A name goes on the side of its node that has fewer links, and no arrow.
    std::vector<double> sides(map.nodes.size());
    for (std::size_t k = 0; k < map.links.size(); ++k) {
        const MapLink& link = map.links[k];
        const Point from = places[link.from];
        const Point to = places[link.to];
        const double fall = std::sin(std::arg(to - from)) * (link.suspect() ? 100 : 1);
        sides[link.from] -= fall;
        sides[link.to] += fall;
        if (!link.suspect()) {
            links += bow(from, to, size / 2.0,
                         link.finding == Finding::closes ? "link" : "link unchecked",
                         link_hint(map, link));
            continue;
        }
        suspects += suspect_arrow(from, to, radius, link_hint(map, link));
        if (k < kMostLabelledSuspects && std::abs(to - from) > kShortestLabelledLink) {
            labels.add((from + to) / 2.0, 0, 0, "name suspect",
                       format_offset(link.asymmetry().value_or(link.miss.value_or(0))));
        }
        if (k < kMostLabelledSuspects) {
            named[link.from] = named[link.to] = true;
        }
    }
    std::string nodes;
    for (std::size_t i = 0; i < map.nodes.size(); ++i) {
        const MapNode& node = map.nodes[i];
        const auto fleet = node.fleet_bound();
        const std::string hint = node.name + ": " + node.status +
                                 (fleet ? ", fleet bound " + format_duration(*fleet) : "");
        nodes += node.is_anchor() ? dot(places[i], radius + 3, "anchor", hint) : "";
        nodes += dot(places[i], radius, style_of(node), hint);
        if (named[i] || node.is_anchor() || (node.role == Role::source && i < kSmallMesh)) {
            labels.add(places[i], radius + 10, sides[i], "name", shortened(node.name));
        }
    }
    return svg(size.real(), size.imag(), "The mesh", links + nodes + suspects + labels.text());
}

std::string links_figure(const MeshMap& map) {
    std::vector<double> decades;
    for (std::size_t k = 0; k < map.links.size() && map.links[k].miss; ++k) {
        decades.push_back(std::log10(std::max(std::abs(map.links[k].miss.value_or(0)), 1e-9)));
    }
    if (decades.empty()) {
        return empty_plot("This mesh has no loop.");
    }
    const double low = std::floor(std::ranges::min(decades));
    const double high = std::floor(std::ranges::max(decades)) + 1;
    const auto y_of = [&](double decade) {
        return std::lerp(kBottom, kTop, (decade - low) / (high - low));
    };
    std::string body;
    for (double decade = low; decade <= high; decade += std::ceil((high - low) / 8)) {
        body += grid_line(y_of(decade), format_duration(std::pow(10, decade)));
    }
    for (std::size_t k = decades.size(); k-- > 0;) {
        const MapLink& link = map.links[k];
        const Point top{across(k, decades.size()), y_of(decades[k])};
        if (link.suspect() || decades.size() <= 4 * kSmallMesh) {
            body += line({top.real(), kBottom}, top, link.suspect() ? "stem suspect" : "stem");
        }
        body += dot(top, link.suspect() ? 4.5 : mark_radius(decades.size()),
                    link.suspect() ? "mark suspect" : "mark", link_hint(map, link));
    }
    body += label({kLeft, kBottom + 18}, "tick start", "rank 1") +
            label({kRight, kBottom + 18}, "tick end", std::to_string(decades.size()));
    return svg(kWidth, kHeight, "What each link's loops miss by", body);
}

std::string nodes_figure(const MeshMap& map) {
    const bool suspects = !map.links.empty() && map.links[0].suspect();
    std::vector<const MapNode*> nodes;
    double largest = 2e-9;
    for (const MapNode& node : map.nodes) {
        if (node.offset && node.clock) {
            nodes.push_back(&node);
            largest = std::max({largest, std::abs(*node.offset),
                                std::abs(node.offset_without_suspects.value_or(0))});
        }
    }
    if (nodes.empty()) {
        return empty_plot("No node has a time.");
    }
    const double step = rounded_up(largest / 2);
    const auto y_of = [&](double offset) {
        return std::lerp(kBottom, kTop, 0.5 + offset / step / 4);
    };
    std::string body;
    for (int i = -2; i <= 2; ++i) {
        body += grid_line(y_of(i * step), i == 0 ? "0" : format_offset(i * step));
    }
    const double radius = mark_radius(nodes.size());
    double free_from = 0;
    for (std::size_t i = 0; i < nodes.size(); ++i) {
        const MapNode& node = *nodes[i];
        const double x = across(i, nodes.size());
        if (const auto sound = node.offset_without_suspects; sound && suspects) {
            body += dot({x, y_of(*sound)}, 1.6 * radius, "hollow",
                        node.name + ": " + format_offset(*sound));
        }
        body += dot({x, y_of(*node.offset)}, radius, "mark",
                    node.name + ": " + format_offset(*node.offset));
        if ((i == 0 || node.clock->hops != nodes[i - 1]->clock->hops) && x >= free_from) {
            body += label({x, kBottom + 18}, "tick", std::to_string(node.clock->hops));
            free_from = x + 22;
        }
    }
    body += label({kLeft - 12, kBottom + 18}, "tick end", "hops");
    return svg(kWidth, kHeight, "Each node against the central solution", body);
}

}  // namespace meshclock::cli
