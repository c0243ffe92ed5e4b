// SPDX-License-Identifier: MIT OR GPL-2.0
#include "node/node.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <utility>

namespace meshclock {
namespace {

// The kernel turns stamping on a moment after it is asked to, and a fleet that starts at once
// should not poll in step. So the first poll comes this late, plus up to half an interval.
constexpr double kStartDelay = 0.125;
constexpr double kLongestStartJitter = 0.5;
// The poll interval is cut into slots, two for each distance from the reference.
constexpr double kSlots = 64;
constexpr double kIdleSeconds = 3600;
// Between two CPUs' counters.
constexpr double kMostSkewSeconds = 1e-3;
// An adopted peer stays for this many of its own polls after it last named this node.
constexpr double kPollsToStay = 12;
constexpr double kLeastStaySeconds = 5;

double unit_fraction(std::uint64_t bits) {
    return std::ldexp(static_cast<double>(bits), -64);
}

}  // namespace

Node::Node(NodeConfig config, RandomBits random, Cycles now, const meshclock_formula& earlier)
    : random_(std::move(random)),
      self_{config, 0, {config.nominal_period, now}},
      timekeeper_(self_),
      server_({self_, sources_, timekeeper_.solution(), timekeeper_.clock(), timekeeper_.leaps(),
               [this](Cycles at) { return report(at); }},
              random_, counts_) {
    start_over(now);
    timekeeper_.resume(earlier);
    self_.tolerance = timekeeper_.tolerance();
    if (self_.config.reference) {
        add_source({"system clock", SourceKind::reference});
    }
}

void Node::start_over(Cycles now) {
    const NodeConfig& config = self_.config;
    self_.incarnation = random_() | 1U;
    self_.raw = {config.nominal_period, now};
    server_.start_over();
    timekeeper_.start_over(now);
    self_.tolerance = timekeeper_.tolerance();
    const double jitter = config.poll ? to_seconds(*config.poll) / 2 : 1;
    last_timer_ = latest_ = now;
    first_poll_ = config.nominal_period.after(
        now, kStartDelay + unit_fraction(random_()) * std::min(jitter, kLongestStartJitter));
    for (Source& source : sources_) {
        source.reset();
        source.due = first_poll_;
    }
}

void Node::on_counter_reset(NodeConfig config, Cycles now) {
    self_.config = std::move(config);
    start_over(now);
}

void Node::check_counter(Cycles now, Actions& actions) {
    NodeConfig& config = self_.config;
    if (config.nominal_period.between(now, std::exchange(latest_, now)) <= kMostSkewSeconds) {
        return;
    }
    if (const auto warm = warm_start_of(formula(), config.max_drift)) {
        config.warm_start = warm;
    }
    actions.update = timekeeper_.withdraw(now);
    actions.notices.push_back(
        {Notice::Level::warning, "unsynchronized: the counter ran backwards; measuring afresh"});
    start_over(now);
}

Cycles Node::next_deadline() const {
    // Until it has a time, the node also waits for its patience with silent sources to end.
    const bool starting =
        !timekeeper_.solution() && std::ranges::any_of(sources_, [](const Source& source) {
            return source.offer().has_value();
        });
    Cycles deadline = self_.config.nominal_period.after(last_timer_, starting ? 1 : kIdleSeconds);
    for (const Source& source : sources_) {
        deadline = source.pollable() ? std::min(deadline, source.due) : deadline;
    }
    return deadline;
}

void Node::on_timer(Cycles now, Actions& actions) {
    check_counter(now, actions);
    last_timer_ = now;
    dismiss_adopted(now, actions);
    bool lost_offer = false;
    for (Source& source : sources_) {
        if (source.pollable() && source.due <= now) {
            const bool had_offer = source.offer().has_value();
            poll(source, now, actions);
            lost_offer = lost_offer || (had_offer && !source.offer());
        }
    }
    if (lost_offer || !timekeeper_.solution()) {
        decide(now, actions);
    }
}

void Node::poll(Source& source, Cycles now, Actions& actions) {
    source.on_poll(actions);
    source.due = next_poll(source, now);
    actions.read_reference = actions.read_reference || source.id() == kSystemClock;
    if (!source.address()) {
        return;
    }
    const Gate& gate = server_.gate();
    source.set_watched_only(gate.watches_plain_servers() && source.kind() == SourceKind::server &&
                            source.guard().method(gate.keys()) == Authentication::none);
    Outgoing out;
    out.to = *source.address();
    out.source = source.id();
    out.ticket = ++last_ticket_;
    if (source.guard().seal(source.make_request(random_(), out.ticket, now), gate.keys(), random_,
                            out)) {
        actions.packets.push_back(std::move(out));
        ++counts_.requests_sent;
    }
}

// In a mesh, each node polls just after those upstream of it, so that news crosses many hops in
// one interval. It polls those downstream in the reverse order, so that residuals come back as
// quickly. Within a slot the order is that of the incarnations, as the solver expects.
Cycles Node::next_poll(const Source& source, Cycles now) const {
    const Period nominal = self_.config.nominal_period;
    const double interval = source.interval();
    const auto& solution = timekeeper_.solution();
    const bool polite = source.kind() == SourceKind::server && !self_.config.poll;
    if (!solution || polite || std::ranges::count(sources_, SourceKind::peer, &Source::kind) == 0) {
        const bool on_time = nominal.between(source.due, now) < interval / 2;
        return nominal.after(on_time && !polite ? source.due : now, interval);
    }
    const auto& offer = source.offer();
    const double down = (solution->route.hops + unit_fraction(self_.incarnation)) / kSlots;
    const double slot =
        offer && offer->follows(solution->route, self_.incarnation) ? 1 - down : down;
    const Timestamp time = solution->time.fast.at(now);
    const Timestamp utc = time - leaps().timescale().lead_at(time);
    const Duration into_interval = utc.time_since_epoch() % from_seconds(interval);
    const double early_by = std::remainder(slot * interval - to_seconds(into_interval), interval);
    return nominal.after(now, interval + early_by);
}

void Node::on_packet(const Endpoint& from, std::span<const std::uint8_t> bytes, Stamp received,
                     Cycles now, Actions& actions) {
    check_counter(now, actions);
    const std::optional<ntp::Packet> packet = ntp::parse(bytes);
    if (!packet) {
        ++counts_.malformed;
        return;
    }
    const Arrival in{from, bytes, *packet, received, now};
    if (packet->mode == ntp::kModeServer) {
        take_reply(in, actions);
    } else if (packet->mode != ntp::kModeClient) {
        ++counts_.unexpected;
    } else if (server_.respond(in, actions)) {
        adopt(in, actions);
    }
}

void Node::take_reply(const Arrival& in, Actions& actions) {
    const auto source = std::ranges::find_if(
        sources_, [&](const Source& any) { return any.awaits(in.from, in.packet); });
    if (source == sources_.end()) {
        ++counts_.unexpected;
        return;
    }
    if (!is_authentic(*source, in, actions)) {
        return;
    }
    const double interval = source->interval();
    const Answered* answered =
        in.packet.mesh ? server_.answered(in.packet.mesh->incarnation) : nullptr;
    if (!source->on_reply(in.packet, in.received, leaps(), answered, actions)) {
        ++counts_.malformed;
        return;
    }
    ++counts_.replies_received;
    if (source->interval() != interval) {
        source->due = self_.config.nominal_period.after(in.now, source->interval());
    }
    if (!self_.config.reference) {
        decide(in.now, actions);
    }
}

// A reply that fails leaves its request open, so a forgery does not keep out the true one.
bool Node::is_authentic(Source& source, const Arrival& in, Actions& actions) {
    SourceGuard& guard = source.guard();
    const SharedKeys& keys = server_.gate().keys();
    // A peer that has been somebody else is not this node: our request was turned back on us.
    if (guard.method(keys) == Authentication::mesh_key && in.packet.mesh &&
        in.packet.mesh->incarnation == self_.incarnation && source.incarnation() != 0 &&
        source.incarnation() != self_.incarnation) {
        ++counts_.replayed;
        return false;
    }
    const char* fault = guard.fault_of(in.packet, in.bytes, keys);
    if (fault == nullptr) {
        return true;
    }
    ++counts_.unauthentic;
    if (guard.count_failure()) {
        actions.notices.push_back(
            {Notice::Level::warning,
             fmt::format("a reply from {} is not used: {}", source.name(), fault)});
    }
    return false;
}

void Node::on_sent(std::uint64_t ticket, Stamp sent) {
    for (Source& source : sources_) {
        source.on_sent(ticket, sent);
    }
    server_.on_sent(ticket, sent);
}

void Node::on_sample(SourceId id, RefclockSample sample, Cycles now, Actions& actions) {
    sample.error += id == kSystemClock ? self_.config.reference_error : 0s;
    sources_[id].on_sample(sample, leaps(), actions);
    decide(now, actions);
}

void Node::decide(Cycles now, Actions& actions) {
    const bool stands = timekeeper_.update(sources_, now, actions);
    self_.tolerance = timekeeper_.tolerance();
    // Our raw timescale may be what jumped, so under a new incarnation peers measure it afresh.
    self_.incarnation *= stands ? 1 : 0x9E3779B97F4A7C15;
    for (Source& source : sources_) {
        if (!stands) {
            source.start_over();
        }
        source.due = source.take_urgency() ? now : source.due;
    }
}

SourceId Node::add_source(SourceSpec spec) {
    Source& source = sources_.add(self_, std::move(spec));
    source.due = first_poll_;
    return source.id();
}

void Node::set_address(SourceId id, const Endpoint& address, Cycles now) {
    if (sources_[id].address() == address) {
        return;
    }
    const auto adopted = std::ranges::find_if(sources_, [&](const Source& other) {
        return other.adopted_until && other.address() == address;
    });
    if (adopted != sources_.end()) {
        sources_.remove(adopted->id());
    }
    sources_[id].set_address(address);
    sources_[id].due = std::max(first_poll_, now);
}

void Node::remove_source(SourceId id, Cycles now, Actions& actions) {
    const bool had_offer = sources_[id].offer().has_value();
    sources_.remove(id);
    if (had_offer) {
        decide(now, actions);
    }
}

void Node::start_nts(SourceId id, NtsSession session, Cycles now) {
    sources_[id].guard().start_nts(std::move(session));
    sources_[id].due = std::max(first_poll_, now);
}

void Node::adopt(const Arrival& in, Actions& actions) {
    const ntp::MeshField& field = *in.packet.mesh;
    if (!field.named || field.incarnation == self_.incarnation) {
        return;
    }
    const auto known = std::ranges::find_if(sources_, [&](const Source& source) {
        return source.address() == in.from || source.incarnation() == field.incarnation;
    });
    const double their_poll = std::min(std::ldexp(1.0, in.packet.poll), to_seconds(kMaxPoll));
    const Cycles until = self_.config.nominal_period.after(
        in.now, std::max(kPollsToStay * their_poll, kLeastStaySeconds));
    const auto is_adopted = [](const Source& source) { return source.adopted_until.has_value(); };
    if (known != sources_.end()) {
        known->adopted_until = is_adopted(*known) ? std::optional{until} : std::nullopt;
    } else if (std::ranges::count_if(sources_, is_adopted) < long{kMaxAdoptedPeers}) {
        const SourceId id = add_source({format_endpoint(in.from), SourceKind::peer});
        set_address(id, in.from, in.now);
        sources_[id].adopted_until = until;
        actions.notices.push_back(
            {Notice::Level::info,
             fmt::format("{} names this node, and is a peer in return", sources_[id].name())});
    }
}

void Node::dismiss_adopted(Cycles now, Actions& actions) {
    const auto has_left = [now](const Source& source) {
        return source.adopted_until.value_or(now) < now;
    };
    for (auto source = sources_.begin();
         (source = std::ranges::find_if(sources_, has_left)) != sources_.end();) {
        actions.notices.push_back(
            {Notice::Level::info,
             fmt::format("{} no longer names this node, and is dropped", source->name())});
        remove_source(source->id(), now, actions);
    }
}

void Node::reconfigure(NodeConfig config, Cycles now) {
    const bool new_poll = config.poll != self_.config.poll;
    config.warm_start = self_.config.warm_start;
    self_.config = std::move(config);
    for (Source& source : sources_) {
        if (new_poll) {
            source.set_poll();
            source.due = std::min(source.due, next_poll(source, now));
        }
    }
}

void Node::set_security(GateConfig config) {
    server_.configure(std::move(config));
    for (Source& source : sources_) {
        source.guard().on_new_keys();
    }
}

NodeReport Node::report(Cycles now) const {
    NodeReport report{self_.incarnation, counts_,  {}, self_.config.name, now,
                      raw_time(now),     formula()};
    const auto ours =
        timekeeper_.solution() ? std::optional{timekeeper_.clock().time_at(now)} : std::nullopt;
    for (const Source& source : sources_) {
        while (source.id() != kSystemClock && report.sources.size() < source.id()) {
            report.sources.emplace_back().removed = true;
        }
        report.sources.push_back(source.report(now, ours));
        report.sources.back().authentication = source.guard().method(server_.gate().keys());
    }
    return report;
}

}  // namespace meshclock
