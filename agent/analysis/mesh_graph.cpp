// SPDX-License-Identifier: MIT OR GPL-2.0
#include "analysis/mesh_graph.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <map>

#include "analysis/offset_graph.hpp"
#include "analysis/statistics.hpp"
#include "host/net/socket_address.hpp"
#include "source/report.hpp"

namespace meshclock::analysis {
namespace {

// Round trips within this factor are of one path.
constexpr double kSamePath = 1.1;

/// What one node says of one source. Each end's timescale is counted from its origin.
struct Sighting {
    std::size_t link = 0;
    std::size_t from = 0;
    std::size_t to = 0;
    const survey::Source* source = nullptr;
    Timestamp raw_time;
    double near = 0;  ///< At that moment,
    double far = 0;   ///< and what the far end read then.

    [[nodiscard]] double far_at(double reading) const {
        return far + (reading - near) * (1 + source->measurement->rate);
    }
    [[nodiscard]] double near_at(double reading) const {
        return near + (reading - far) / (1 + source->measurement->rate);
    }
    [[nodiscard]] Timestamp far_time() const { return raw_time + source->measurement->offset; }
};

class Joiner {
public:
    explicit Joiner(const Walk& walk) {
        for (const Visit& visit : walk.visits) {
            add_node(visit);
        }
        for (std::size_t node = 0; node < walk.visits.size(); ++node) {
            for (const survey::Page& page : walk.visits[node].pages) {
                for (const survey::Source& source : page.sources) {
                    add_sighting(node, walk.visits[node].addresses[0], page, source);
                }
            }
        }
        name_nodes(walk);
        place_sightings();
        bring_together();
        graph.map.cut_short = walk.cut_short;
    }

    MeshGraph graph;

private:
    void add_node(const Visit& visit);
    std::size_t far_end(std::size_t node, const Endpoint& at, const survey::Source& source);
    void add_sighting(std::size_t node, const Endpoint& at, const survey::Page& page,
                      const survey::Source& source);
    void name_nodes(const Walk& walk);
    void place_sightings();
    [[nodiscard]] std::vector<double> common_instant() const;
    void bring_together();

    std::vector<MapNode>& nodes_ = graph.map.nodes;
    std::vector<MapLink>& links_ = graph.map.links;
    std::vector<std::optional<Timestamp>> origins_;  ///< By node: its raw time when it was asked.
    std::map<std::uint64_t, std::size_t> by_incarnation_;
    std::map<std::pair<Role, std::string>, std::size_t> by_place_;
    std::map<std::pair<std::size_t, std::size_t>, std::size_t> by_ends_;
    std::map<std::string, unsigned> mentions_;  ///< By address.
    std::vector<Sighting> sightings_;           ///< Those that hold a measurement.
};

void Joiner::add_node(const Visit& visit) {
    const survey::Page& page = visit.pages[0];
    by_incarnation_[page.incarnation] = nodes_.size();
    for (const Endpoint& address : visit.addresses) {
        by_place_[{Role::node, format_endpoint(address)}] = nodes_.size();
    }
    origins_.emplace_back(page.raw_time);
    MapNode& node = nodes_.emplace_back();
    node.host = page.name;
    node.incarnation = page.incarnation;
    node.status = page.status;
    node.clock = page.clock;
    node.fleet = page.fleet;
    node.complete = visit.complete;
}

std::size_t Joiner::far_end(std::size_t node, const Endpoint& at, const survey::Source& source) {
    if (const auto known = by_incarnation_.find(source.incarnation);
        known != by_incarnation_.end()) {
        return known->second;
    }
    // A peer that answers in plain NTP is measured against UTC, as a server is.
    const bool peer = source.incarnation != 0 ||
                      (source.kind == name_of(SourceKind::peer) && !source.measurement);
    const std::optional<Endpoint> address = seen_from_here(source, at);
    const bool own = !address && (!peer || source.address);
    const std::string place = address ? format_endpoint(*address)
                              : own   ? fmt::format("{} {}", node, source.name)
                                      : source.name;
    const auto [entry, added] =
        by_place_.try_emplace({peer ? Role::node : Role::source, place}, nodes_.size());
    if (source.incarnation != 0 && added) {
        by_incarnation_[source.incarnation] = entry->second;
    }
    if (added) {
        origins_.emplace_back();
        MapNode& far = nodes_.emplace_back();
        far.role = peer ? Role::silent : Role::source;
        far.name = source.name;
        far.address = address;
        far.incarnation = source.incarnation;
        far.status = peer ? "unreachable" : source.kind;
    }
    return entry->second;
}

void Joiner::add_sighting(std::size_t node, const Endpoint& at, const survey::Page& page,
                          const survey::Source& source) {
    const std::size_t far = far_end(node, at, source);
    if (far == node) {
        return;
    }
    if (const auto address = seen_from_here(source, at)) {
        ++mentions_[format_endpoint(*address)];
    }
    const auto [entry, added] = by_ends_.try_emplace(std::minmax(node, far), links_.size());
    if (added) {
        links_.emplace_back().from = node;
        links_.back().to = far;
    }
    MapLink& link = links_[entry->second];
    (link.from == node ? link.from_state : link.to_state) = source.state;
    // After a restart, what was measured against the old timescale says nothing of the new one.
    if (source.measurement && source.incarnation == nodes_[far].incarnation) {
        sightings_.push_back({entry->second, node, far, &source, page.raw_time});
    }
}

// A node goes by its host name, and by its address where that is not its own alone.
void Joiner::name_nodes(const Walk& walk) {
    for (std::size_t i = 0; i < walk.visits.size(); ++i) {
        nodes_[i].name = nodes_[i].host;
        nodes_[i].address = std::ranges::max(walk.visits[i].addresses, {}, [&](const Endpoint& at) {
            return mentions_[format_endpoint(at)];
        });
    }
    const auto rename_shared = [&](auto rename) {
        std::map<std::string, unsigned> bearers{{"", 1}};
        for (const MapNode& node : nodes_) {
            ++bearers[node.name];
        }
        for (std::size_t i = 0; i < nodes_.size(); ++i) {
            nodes_[i].name = bearers[nodes_[i].name] > 1 ? rename(i) : nodes_[i].name;
        }
    };
    rename_shared([&](std::size_t i) {
        return nodes_[i].address ? format_endpoint(*nodes_[i].address) : nodes_[i].name;
    });
    rename_shared([&](std::size_t i) {
        const auto first = std::ranges::find(links_, i, &MapLink::to);
        const bool own = !nodes_[i].address && first != links_.end();
        return own ? fmt::format("{} of {}", nodes_[i].name, nodes_[first->from].name)
                   : nodes_[i].name;
    });
    rename_shared([&](std::size_t i) { return fmt::format("{} ({})", nodes_[i].name, i); });
}

void Joiner::place_sightings() {
    std::vector<Timestamp> times;
    for (const MapNode& node : nodes_) {
        if (node.clock) {
            times.push_back(node.clock->time);
        }
    }
    std::ranges::sort(times);
    graph.map.time = times.empty() ? std::nullopt : std::optional{times[times.size() / 2]};
    std::optional<Timestamp> true_origin = graph.map.time;
    for (Sighting& seen : sightings_) {
        auto& origin = nodes_[seen.to].role == Role::source ? true_origin : origins_[seen.to];
        origin = origin.value_or(seen.far_time());
        seen.near = to_seconds(seen.raw_time - origins_[seen.from].value_or(seen.raw_time));
        seen.far = to_seconds(seen.far_time() - *origin);
    }
}

// By node: its reading in the middle of the walk. Any tree of links between peers will do: it is
// wrong by a few round trips at most, and over that time the timescales drift by nanoseconds.
std::vector<double> Joiner::common_instant() const {
    ctp::OffsetGraph peers{nodes_.size(), {}, {}};
    std::vector<const Sighting*> sighting_of;
    for (const Sighting& seen : sightings_) {
        if (nodes_[seen.to].role != Role::source) {
            peers.links.push_back({seen.from, seen.to});
            sighting_of.push_back(&seen);
        }
    }
    const auto parts = ctp::cut_off_parts(peers);
    for (const std::vector<std::size_t>& part : parts) {
        peers.references.push_back({part.front()});
    }
    const ctp::Tree tree = ctp::shortest_paths(peers);
    std::vector<double> readings(nodes_.size());
    const auto spread = [&] {
        for (const std::size_t node : tree.order) {
            if (tree.hops[node] > 0) {
                const Sighting& seen = *sighting_of[tree.uplink[node]];
                readings[node] = seen.to == node ? seen.far_at(readings[seen.from])
                                                 : seen.near_at(readings[seen.to]);
            }
        }
    };
    spread();
    for (const std::vector<std::size_t>& part : parts) {
        std::vector<double> since_asked;
        for (const std::size_t node : part) {
            since_asked.push_back(readings[node]);
        }
        readings[part.front()] = -quantile(since_asked, 0.5);
    }
    spread();
    return readings;
}

void Joiner::bring_together() {
    const std::vector<double> readings = common_instant();
    graph.published.resize(nodes_.size());
    for (std::size_t i = 0; i < nodes_.size(); ++i) {
        if (const auto& clock = nodes_[i].clock; clock && graph.map.time) {
            graph.published[i] =
                to_seconds(clock->time - *graph.map.time) + readings[i] * (1 + clock->rate);
        }
    }
    graph.measured.resize(links_.size());
    std::vector<double> counts(links_.size());
    for (const Sighting& seen : sightings_) {
        const survey::Measurement& says = *seen.source->measurement;
        MapLink& link = links_[seen.link];
        auto& slot = graph.measured[seen.link];
        MeshGraph::Measured& mean = slot ? *slot : slot.emplace();
        const double share = 1 / ++counts[seen.link];
        const double sign = link.from == seen.from ? 1 : -1;
        const double offset = seen.far_at(readings[seen.from]) - readings[seen.to];
        // A longer path takes a while to notice, so one end may still describe the old one.
        const double other = link.round_trip.value_or(0);
        const double path_share = says.round_trip > kSamePath * other   ? 1
                                  : other > kSamePath * says.round_trip ? 0
                                                                        : share;
        mean = {std::lerp(mean.offset, sign * offset, share),
                std::lerp(mean.symmetric, sign * (offset + says.lopsided), path_share),
                std::lerp(mean.noise, says.noise, share),
                std::lerp(mean.deviation, says.deviation, share),
                mean.in_use || seen.source->in_use};
        link.round_trip = std::lerp(other, says.round_trip, path_share);
    }
}

}  // namespace

MeshGraph join_walk(const Walk& walk) {
    Joiner joiner(walk);
    return std::move(joiner.graph);
}

}  // namespace meshclock::analysis
