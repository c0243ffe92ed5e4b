// SPDX-License-Identifier: MIT OR GPL-2.0
#include "sim/network.hpp"

#include <algorithm>

#include "sim/lie.hpp"
#include "sim/plain_server.hpp"

namespace meshclock::sim {
namespace {

constexpr Duration kNever = Duration::max();
// The forecast of a deadline shifts a little with every change of frequency.
constexpr Duration kAlarmSlack = 1us;
// Up to this size, fleet time is judged around every event that may change it.
constexpr std::size_t kMostHostsWatched = 16;
constexpr std::uint16_t kFirstFreePort = 32768;

/// As the daemon chooses: for a server, a new one each time.
std::uint16_t port_of(const Outgoing& request, bool to_peer) {
    const std::uint64_t number = to_peer ? request.port : request.ticket;
    return number == 0 ? Path::kPort
                       : static_cast<std::uint16_t>(kFirstFreePort + number % kFirstFreePort);
}

/// By node: the first event that starts or stops it, if any.
std::vector<const Event*> first_events(const Scenario& scenario) {
    std::vector<const Event*> first(scenario.nodes.size());
    for (const Event& event : scenario.events) {
        for (const std::size_t node : event.nodes) {
            if ((event.kind == EventKind::join || event.kind == EventKind::leave ||
                 event.kind == EventKind::restart) &&
                (first[node] == nullptr || event.at < first[node]->at)) {
                first[node] = &event;
            }
        }
    }
    return first;
}

}  // namespace

Network::Network(const Scenario& scenario)
    : scenario_(&scenario), alarms_(scenario.nodes.size(), kNever), sides_(scenario.nodes.size()) {
    Random for_hosts(scenario.seed);
    Random for_paths = for_hosts.split();
    std::vector<std::vector<Neighbour>> neighbours(scenario.nodes.size());
    for (const LinkSpec& link : scenario.links) {
        neighbours[link.from].push_back({.node = link.to, .link = paths_.size()});
        neighbours[link.to].push_back({.node = link.from, .link = paths_.size()});
        paths_.emplace_back(link.path, for_paths.split());
    }
    const std::vector<const Event*> first = first_events(scenario);
    for (std::size_t node = 0; node < scenario.nodes.size(); ++node) {
        hosts_.emplace_back(scenario, node, std::move(neighbours[node]), for_hosts.split());
        gaps_.push_back(for_hosts.split());
        double boot = for_hosts.uniform(0, scenario.interval());
        if (scenario.nodes[node].role == Role::server) {
            boot = 0;
        }
        if (first[node] == nullptr) {
            schedule(from_seconds(boot), Step::boot, node);
        } else if (first[node]->kind != EventKind::join) {
            schedule(from_seconds(std::min(boot, first[node]->at)), Step::boot, node);
        }
    }
    for (std::size_t i = 0; i < scenario.events.size(); ++i) {
        schedule(from_seconds(scenario.events[i].at), Step::event, i);
    }
}

void Network::run_until(Duration time) {
    while (!queue_.empty() && queue_.top().at <= time) {
        const Entry entry = queue_.top();
        queue_.pop();
        now_ = entry.at;
        const bool watched = hosts_.size() <= kMostHostsWatched && entry.step != Step::depart;
        if (watched) {
            judge_fleet();
        }
        take(entry);
        if (watched) {
            judge_fleet();
        }
    }
    now_ = time;
}

void Network::judge_fleet() {
    for (std::size_t i = 0; i < 2 * hosts_.size() && !scenario_->anchors.empty(); ++i) {
        hosts_[i % hosts_.size()].submit_to(judge_, now_);
    }
}

bool Network::in_touch(std::size_t a, std::size_t b) const {
    return hosts_[a].started() && hosts_[b].started() && sides_[a] == sides_[b];
}

void Network::schedule(Duration at, Step step, std::size_t subject) {
    queue_.push({.at = at, .order = scheduled_++, .step = step, .subject = subject});
}

void Network::schedule(Duration at, Step step, const Packet& packet) {
    if (free_slots_.empty()) {
        free_slots_.push_back(packets_.size());
        packets_.emplace_back();
    }
    packets_[free_slots_.back()] = packet;
    schedule(at, step, free_slots_.back());
    free_slots_.pop_back();
}

Network::Packet Network::take_packet(std::size_t slot) {
    free_slots_.push_back(slot);
    return packets_[slot];
}

void Network::take(const Entry& entry) {
    switch (entry.step) {
        case Step::event:
            return apply(scenario_->events[entry.subject]);
        case Step::boot:
            return apply_to(entry.subject, {.kind = EventKind::join});
        case Step::wake:
            return wake(entry.subject);
        case Step::depart:
            return depart(take_packet(entry.subject));
        case Step::arrive:
            return arrive(take_packet(entry.subject));
    }
}

void Network::apply(const Event& event) {
    if (event.kind == EventKind::route) {
        paths_[event.link].reroute(event.path);
    } else if (event.kind == EventKind::heal) {
        std::ranges::fill(sides_, 0);
    } else if (event.kind == EventKind::partition) {
        ++partitions_;
    }
    for (const std::size_t node : event.nodes) {
        apply_to(node, event);
    }
}

void Network::apply_to(std::size_t node, const Event& event) {
    Host& host = hosts_[node];
    const EventKind kind = event.kind;
    if (kind == EventKind::partition) {
        sides_[node] = partitions_;
    } else if (kind == EventKind::join) {
        host.boot(now_);
    } else if (kind == EventKind::leave) {
        host.switch_off();
    } else if (kind != EventKind::restart) {
        return host.suffer(event, now_);
    } else if (host.started()) {
        host.restart_agent(now_);
    }
    set_alarm(node);
}

void Network::wake(std::size_t node) {
    if (alarms_[node] != now_) {
        return;
    }
    alarms_[node] = kNever;
    Host& host = hosts_[node];
    if (Node* agent = host.agent(); agent != nullptr && !host.paused(now_)) {
        agent->on_timer(host.counter(now_), actions_);
        host.carry_out(actions_, now_);
    }
    send(node, nullptr);
}

void Network::depart(const Packet& packet) {
    Host& host = hosts_[packet.from];
    if (host.started().value_or(kNever) > packet.sent || host.paused(now_)) {
        return;  // Its sender has stopped since.
    }
    if (packet.contents.ticket != 0) {
        host.agent()->on_sent(packet.contents.ticket, {host.counter(now_), StampSource::socket});
        set_alarm(packet.from);
    }
    const bool out = scenario_->links[packet.link].from == packet.from;
    for (const auto& delay : paths_[packet.link].carry(out ? Direction::out : Direction::back,
                                                       packet.from_port, packet.to_port)) {
        if (delay) {
            schedule(now_ + *delay, Step::arrive, packet);
        }
    }
}

void Network::arrive(const Packet& packet) {
    Host& host = hosts_[packet.to];
    if (!in_touch(packet.from, packet.to) || host.paused(now_)) {
        return;
    }
    if (host.agent() != nullptr) {
        host.receive({endpoint_of(packet.from).address, packet.from_port}, packet.contents.bytes(),
                     packet.answer, now_, actions_);
        send(packet.to, &packet);
    } else if (const Outgoing answer =
                   plain_reply(packet.contents.bytes(), host.system_time(now_), host.spec());
               answer.size > 0) {
        reply(packet, answer, {});
    }
}

void Network::reply(const Packet& request, const Outgoing& contents, Duration gap) {
    Host& host = hosts_[request.to];
    Packet packet{request.to,      request.from,
                  request.link,    now_,
                  contents,        host.answer(contents.bytes(), request.sent, now_),
                  request.to_port, request.from_port};
    if (host.lie() != Lie{}) {
        Packet altered = packet;
        altered.contents = falsified(contents, host.lie(), kStartOfRun + now_, host.lie_age(now_));
        altered.answer = {};
        schedule(now_ + gap, Step::depart, altered);
    }
    if (host.lie() == Lie{} || host.lie().forged) {
        schedule(now_ + gap, Step::depart, packet);
    }
}

void Network::send(std::size_t node, const Packet* request) {
    Host& host = hosts_[node];
    for (const Outgoing& outgoing : actions_.packets) {
        const auto far =
            std::ranges::find(host.neighbours(), outgoing.to.address,
                              [](const Neighbour& n) { return endpoint_of(n.node).address; });
        if (far == host.neighbours().end()) {
            continue;
        }
        const Duration gap = from_seconds(scenario_->send_gap.at(gaps_[node].uniform()));
        if (request != nullptr && !outgoing.source) {
            reply(*request, outgoing, gap);
        } else {
            const Source* source = host.agent()->sources().find(outgoing.source.value());
            const bool to_peer = source != nullptr && source->kind() == SourceKind::peer;
            schedule(
                now_ + gap, Step::depart,
                Packet{node, far->node, far->link, now_, outgoing, {}, port_of(outgoing, to_peer)});
        }
    }
    actions_.clear();
    set_alarm(node);
}

// A deadline that has moved later keeps its earlier alarm: waking early does no harm.
void Network::set_alarm(std::size_t node) {
    if (hosts_[node].agent() == nullptr) {
        return;
    }
    const Duration at = hosts_[node].next_wake(now_);
    if (at + kAlarmSlack < alarms_[node]) {
        alarms_[node] = at;
        schedule(at, Step::wake, node);
    }
}

}  // namespace meshclock::sim
