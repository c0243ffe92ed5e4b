// SPDX-License-Identifier: MIT OR GPL-2.0
#include "sim/scenario_file.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <limits>
#include <map>
#include <set>
#include <stdexcept>
#include <utility>

#include "ntp/fleet_field.hpp"
#include "sim/fleet.hpp"
#include "sim/section.hpp"
#include "sim/topology.hpp"
#include "source/config.hpp"

namespace meshclock::sim {
namespace {

constexpr std::uint64_t kVersion = 1;
constexpr std::int64_t kAnyWhole = std::numeric_limits<std::int64_t>::max();
constexpr std::int64_t kMostNodes = 1'000'000;
constexpr std::int64_t kMostHops = 65535;
constexpr int kFewestPolls = 4;
constexpr int kMostPolls = 5'000'000;  // Each one's sample stays in memory.
constexpr double kYear = 366 * 86400;

constexpr Limits kSpan{0, kYear, Limits::Unit::time};
constexpr Limits kShift{-kYear, kYear, Limits::Unit::time};
constexpr Limits kWrongDate{-57 * kYear + 44 * 86400, 57 * kYear, Limits::Unit::time};
constexpr Limits kAdmitted{0, 65535.999, Limits::Unit::time};
constexpr Limits kPoll{to_seconds(kMinPoll), to_seconds(kMaxPoll), Limits::Unit::time};
constexpr Limits kLease{to_seconds(kShortestLease), to_seconds(kLongestLease), Limits::Unit::time};
constexpr Limits kDelay{0, 60, Limits::Unit::time};
constexpr Limits kRateChange{-250'000, 250'000, Limits::Unit::ppm};
constexpr Limits kProbability{0, 1};

template <typename Target, typename Value>
void set(Target& target, const std::optional<Value>& value) {
    if (value) {
        target = *value;
    }
}

void read_oscillator(Section& section, OscillatorSpec& spec) {
    set(spec.offset, section.range("offset", kShift));
    set(spec.skew, section.range("skew_ppm", {-500, 500, Limits::Unit::ppm}));
    set(spec.wander, section.number("wander", {0, 1e-6}));
    set(spec.swing, section.number("swing_ppm", {0, 500, Limits::Unit::ppm}));
    set(spec.swing_period, section.number("swing_period", {1, kYear, Limits::Unit::time}));
    set(spec.hz, section.whole("hz", 10'000'000, 10'000'000'000));
    set(spec.counter_start, section.whole("counter_start", -kAnyWhole, kAnyWhole));
}

void read_path(Section& section, PathSpec& spec) {
    set(spec.delay, section.range("delay", kDelay));
    set(spec.asymmetry, section.range("asymmetry", {-1, 1}));
    set(spec.distribution,
        section.choice<Distribution>("distribution", {"exponential", "gaussian", "uniform",
                                                      "log-normal", "pareto", "bursty"}));
    if (const std::optional<double> both = section.number("jitter", kDelay)) {
        spec.jitter_out = spec.jitter_back = *both;
    }
    set(spec.jitter_out, section.number("jitter_out", kDelay));
    set(spec.jitter_back, section.number("jitter_back", kDelay));
    set(spec.loss, section.number("loss", kProbability));
    set(spec.duplicates, section.number("duplicates", kProbability));
    set(spec.routes, section.whole("routes", 1, 65536));
    set(spec.spread, section.number("spread", kProbability));
    set(spec.only_port_123, section.flag("only_port_123"));
}

void read_server(Section& section, ServerSpec& spec) {
    spec.stratum =
        static_cast<std::uint8_t>(section.whole("stratum", 1, 15).value_or(spec.stratum));
    spec.precision =
        static_cast<std::int8_t>(section.number("precision", {-29, 6}).value_or(spec.precision));
    set(spec.root_delay, section.number("root_delay", kAdmitted));
    spec.version =
        static_cast<std::uint8_t>(section.whole("only_version", 1, 4).value_or(spec.version));
}

std::optional<Duration> duration_in(Section& section, std::string_view key, Limits limits) {
    const std::optional<double> seconds = section.number(key, limits);
    return seconds ? std::optional{from_seconds(*seconds)} : std::nullopt;
}

void read_options(Section& section, SourceOptions& options) {
    options.min_poll = duration_in(section, "min_poll", kPoll);
    options.max_poll = duration_in(section, "max_poll", kPoll);
    set(options.pool, section.flag("pool"));
    set(options.prefer, section.flag("prefer"));
    set(options.noselect, section.flag("noselect"));
    set(options.offset, duration_in(section, "offset", kShift));
    options.version =
        static_cast<std::uint8_t>(section.whole("version", 1, 4).value_or(options.version));
    options.max_distance = duration_in(section, "max_distance", kSpan);
}

Lie read_lie(Section& section) {
    Lie lie;
    set(lie.time, section.number("time", kWrongDate));
    set(lie.drift, section.number("drift_ppm", kRateChange));
    set(lie.estimate, section.number("estimate", kShift));
    lie.bound = section.number("bound", kShift);
    if (const auto hops = section.whole("hops", 0, kMostHops)) {
        lie.hops = static_cast<unsigned>(*hops);
    }
    set(lie.weight, section.flag("weight"));
    set(lie.residual, section.number("residual", kShift));
    set(lie.shared, section.number("shared", kShift));
    set(lie.kiss, section.choice<Kiss>("kiss", {"none", "RATE", "DENY", "RSTR"}));
    if (const auto poll = section.whole("kiss_poll", 0, 127)) {
        lie.kiss_poll = static_cast<int>(*poll);
    }
    set(lie.late, section.number("late", kShift));
    set(lie.rounded_origin, section.flag("rounded_origin"));
    set(lie.forged, section.flag("forged"));
    return lie;
}

void read_fault(Section& section, Event& event) {
    if (event.kind == EventKind::pause || event.kind == EventKind::stall) {
        event.amount = section.need("for", section.number("for", kSpan));
    } else if (event.kind == EventKind::jump) {
        event.amount = section.need("by", section.number("by", kShift));
    } else if (event.kind == EventKind::rate) {
        event.amount = section.need("by_ppm", section.number("by_ppm", kRateChange));
    } else if (event.kind == EventKind::lie) {
        event.lie = read_lie(section);
    }
}

/// The same path, seen from its other end.
PathSpec reversed(PathSpec path) {
    std::swap(path.jitter_out, path.jitter_back);
    path.asymmetry = {-path.asymmetry.low, -path.asymmetry.high};
    return path;
}

class Reader {
public:
    Scenario read(Section& top, std::optional<std::uint64_t> seed) {
        read_settings(top);
        set(scenario_.seed, seed);
        std::optional<Section> oscillator = top.section("oscillator");
        std::optional<Section> path = top.section("path");
        std::optional<Section> mesh = top.section("mesh");
        std::optional<Section> fleet = top.section("fleet");
        std::vector<Section> nodes = top.sections("node");
        std::vector<Section> links = top.sections("link");
        std::vector<Section> events = top.sections("event");
        const std::vector<std::string> anchors =
            top.texts("anchors").value_or(std::vector<std::string>{});
        has_anchors_ = !anchors.empty();
        top.finish();

        if (oscillator) {
            read_oscillator(*oscillator, oscillator_);
            oscillator->finish();
        }
        if (path) {
            read_path(*path, path_);
            path->finish();
        }
        if (mesh && fleet) {
            fleet->refuse("a scenario has one generated network; remove [mesh] or [fleet]");
        } else if (mesh) {
            read_mesh(*mesh);
        } else if (fleet) {
            read_fleet(*fleet);
        }
        std::ranges::for_each(nodes, [this](Section& node) { read_node(node); });
        std::ranges::for_each(links, [this](Section& link) { read_link(link); });
        add_anchors(top, anchors);
        read_events(events);
        check_whole(top);
        return std::move(scenario_);
    }

private:
    using Ends = std::pair<std::size_t, std::size_t>;

    void read_settings(Section& top) {
        if (top.whole("version", 1, kAnyWhole).value_or(kVersion) != kVersion) {
            top.refuse("version", "is newer than this meshclock, which reads version 1; upgrade");
        }
        set(scenario_.name, top.text("name"));
        set(scenario_.seed, top.whole("seed", 0, kAnyWhole));
        set(scenario_.duration, top.number("duration", kSpan));
        scenario_.poll = top.number("poll", kPoll);
        set(scenario_.estimator,
            top.choice<EstimatorKind>(
                "estimator", {name_of(EstimatorKind::adaptive), name_of(EstimatorKind::tsc_ntp)}));
        set(scenario_.max_drift, top.number("max_drift_ppm", {0, 1000, Limits::Unit::ppm}));
        set(scenario_.send_gap, top.range("send_gap", kDelay));
        set(scenario_.baselines, top.flag("baselines"));
        set(scenario_.warm_start, top.flag("warm_start"));
        Policy& policy = scenario_.policy;
        set(policy.max_jump, duration_in(top, "max_jump", kSpan));
        set(policy.refuse_for, duration_in(top, "refuse_for", kSpan));
        set(scenario_.max_distance, duration_in(top, "max_distance", kSpan));
        set(policy.liars, top.whole("liars", 0, kMostNodes));
        scenario_.bound_target = duration_in(top, "bound_target", kSpan);
        set(scenario_.peer_ports, top.whole("peer_ports", 1, kMaxPeerPorts));
        set(scenario_.anchor_lease, duration_in(top, "anchor_lease", kLease));
    }

    // The anchors are each other's peers, as the daemon makes them.
    void add_anchors(const Section& top, const std::vector<std::string>& names) {
        for (const std::string& name : names) {
            const std::size_t node = node_called(name, top, "anchors");
            if (scenario_.nodes[node].role == Role::server || names.size() % 2 == 0 ||
                names.size() > ntp::kMaxAnchors || std::ranges::count(names, name) > 1) {
                top.refuse("anchors",
                           fmt::format("must name an odd number of different agents, up to {}",
                                       ntp::kMaxAnchors));
            }
            for (const std::size_t other : scenario_.anchors) {
                if (link_between_.emplace(std::minmax(other, node), link_between_.size()).second) {
                    scenario_.links.push_back({.from = other, .to = node, .path = path_});
                }
            }
            scenario_.anchors.push_back(node);
        }
    }

    void read_mesh(Section& mesh) {
        const bool chain = mesh.flag("chain").value_or(false);
        const std::optional<std::uint64_t> nodes = mesh.whole("nodes", 2, kMostNodes);
        MeshShape shape = MeshShape::chain(mesh.need("nodes", nodes));
        if (!chain) {
            shape.hops = mesh.need("hops", mesh.whole("hops", 1, kMostNodes));
            set(shape.degree, mesh.number("degree", {0, 100}));
            set(shape.references, mesh.whole("references", 1, kMostNodes));
        }
        generate(mesh, shape, add_mesh);
    }

    void read_fleet(Section& fleet) {
        FleetShape shape{.nodes = fleet.need("nodes", fleet.whole("nodes", 2, kMostNodes))};
        set(shape.peers, fleet.whole("peers", 2, 64));
        set(shape.references, fleet.whole("references", 1, kMostNodes));
        set(shape.dead, fleet.number("dead", kProbability));
        generate(fleet, shape, add_fleet);
    }

    template <typename Shape, typename Generator>
    void generate(Section& section, const Shape& shape, Generator add) {
        const bool servers = section.flag("servers").value_or(false);
        section.finish();
        try {
            add(scenario_, shape, oscillator_, path_, servers ? Role::server : Role::reference);
        } catch (const std::invalid_argument& error) {
            section.refuse(error.what());
        }
        for (const NodeSpec& node : scenario_.nodes) {
            node_named_.emplace(node.name, node_named_.size());
        }
        for (const LinkSpec& link : scenario_.links) {
            link_between_.emplace(std::minmax(link.from, link.to), link_between_.size());
        }
    }

    // A node or a link that the mesh already has is amended.
    void read_node(Section& section) {
        const std::string name = section.need("name", section.text("name"));
        if (name.empty() || !written_nodes_.insert(name).second) {
            section.refuse("name", "is empty, or already taken; give each node its own");
        }
        const auto [entry, fresh] = node_named_.emplace(name, scenario_.nodes.size());
        if (fresh) {
            scenario_.nodes.push_back({.name = name, .oscillator = oscillator_});
        }
        NodeSpec& node = scenario_.nodes[entry->second];
        set(node.role, section.choice<Role>("role", {"node", "reference", "server"}));
        if (node.role == Role::node) {
            node.local_stratum =
                static_cast<std::uint8_t>(section.whole("local_stratum", 1, 15).value_or(0));
        }
        if (node.role != Role::node || node.local_stratum != 0 || has_anchors_) {
            set(node.time_error, section.number("time_error", kWrongDate));
            set(node.claimed_error, section.number("claimed_error", kAdmitted));
        }
        if (node.role != Role::server) {
            read_oscillator(section, node.oscillator);
        } else {
            read_server(section, node.server);
        }
        section.finish();
    }

    void read_link(Section& section) {
        LinkSpec link{
            .from = node_at(section, "from"), .to = node_at(section, "to"), .path = path_};
        const Ends ends = std::minmax(link.from, link.to);
        if (link.from == link.to) {
            section.refuse("to", "is the same as `from`; a link joins two nodes");
        }
        if (!written_links_.insert(ends).second) {
            section.refuse("these two nodes already have a [[link]]; one covers both directions");
        }
        read_path(section, link.path);
        set(link.client, section.flag("client"));
        read_options(section, link.options);
        section.finish();
        const auto [entry, fresh] = link_between_.emplace(ends, scenario_.links.size());
        scenario_.links.resize(link_between_.size());
        scenario_.links[entry->second] = link;
    }

    // In order of time, since a route change amends the path as it then is.
    void read_events(std::vector<Section>& sections) {
        std::multimap<double, Section*> by_time;
        for (Section& section : sections) {
            const Limits within_run{0, scenario_.duration, Limits::Unit::time};
            by_time.emplace(section.need("at", section.number("at", within_run)), &section);
        }
        std::vector<LinkSpec> links = scenario_.links;
        for (const auto& [at, section] : by_time) {
            const EventKind kind = section->need(
                "kind", section->choice<EventKind>(
                            "kind", {"route", "partition", "heal", "join", "leave", "restart",
                                     "pause", "stall", "jump", "rate", "lie"}));
            if (kind == EventKind::route) {
                read_route(*section, at, links);
            } else {
                scenario_.events.push_back({.at = at, .kind = kind});
                read_fault(*section, scenario_.events.back());
            }
            if (kind != EventKind::route && kind != EventKind::heal) {
                for (const std::string& name : section->need("nodes", section->texts("nodes"))) {
                    scenario_.events.back().nodes.push_back(node_called(name, *section, "nodes"));
                }
            }
            section->finish();
        }
    }

    void read_route(Section& section, double at, std::vector<LinkSpec>& links) {
        const std::size_t from = node_at(section, "from");
        const bool all = !section.text("to");
        const std::size_t to = all ? from : node_at(section, "to");
        const std::size_t before = scenario_.events.size();
        for (std::size_t i = 0; i < links.size(); ++i) {
            LinkSpec& link = links[i];
            const bool out = link.from == from && (all || link.to == to);
            const bool back = link.to == from && (all || link.from == to);
            if (out || back) {
                PathSpec path = out ? link.path : reversed(link.path);
                read_path(section, path);
                link.path = out ? path : reversed(path);
                scenario_.events.push_back(
                    {.at = at, .kind = EventKind::route, .link = i, .path = link.path});
            }
        }
        if (scenario_.events.size() == before) {
            section.refuse("there is no such link to change; add a [[link]] for it");
        }
    }

    void check_whole(const Section& top) const {
        if (scenario_.duration < kFewestPolls * scenario_.interval()) {
            top.refuse("duration", fmt::format("is too short to measure; make it at least {:g} s",
                                               kFewestPolls * scenario_.interval()));
        }
        if (scenario_.duration > kMostPolls * scenario_.interval()) {
            top.refuse("duration", fmt::format("is over {} polls; shorten it", kMostPolls));
        }
        const auto followers = std::ranges::count(scenario_.nodes, Role::node, &NodeSpec::role);
        if (followers == 0) {
            top.refuse(
                "there is no node to measure; add a [mesh], or [[node]] and [[link]] tables");
        }
        if (std::cmp_equal(followers, scenario_.nodes.size()) && scenario_.anchors.empty()) {
            top.refuse(R"(no node has the time; give one role = "reference" or role = "server")");
        }
    }

    std::size_t node_at(Section& section, std::string_view key) const {
        return node_called(section.need(key, section.text(key)), section, key);
    }

    [[nodiscard]] std::size_t node_called(const std::string& name, const Section& section,
                                          std::string_view key) const {
        const auto found = node_named_.find(name);
        if (found == node_named_.end()) {
            section.refuse(key,
                           fmt::format("names \"{}\", which is no node; add a [[node]]", name));
        }
        return found->second;
    }

    Scenario scenario_;
    bool has_anchors_ = false;  ///< Then fleet time may begin from an agent's system clock.
    OscillatorSpec oscillator_;
    PathSpec path_;
    std::map<std::string, std::size_t> node_named_;
    std::map<Ends, std::size_t> link_between_;
    std::set<std::string> written_nodes_;
    std::set<Ends> written_links_;
};

}  // namespace

Scenario parse_scenario(std::string_view text, const std::string& file,
                        std::optional<std::uint64_t> seed) {
    const toml::table table = parse_toml(text, file);
    Section top(table, "a scenario");
    return Reader().read(top, seed);
}

}  // namespace meshclock::sim
