// SPDX-License-Identifier: MIT OR GPL-2.0
#include "node/node.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <numbers>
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

double unit_fraction(std::uint64_t bits) {
    return std::ldexp(static_cast<double>(bits), -64);
}

bool has_new_obstacle(const Source& source) {
    const std::optional<Grounds> obstacle = source.obstacle();
    return obstacle && obstacle->reason != source.verdict().grounds.reason;
}

}  // namespace

Node::Node(NodeConfig config, RandomBits random, Cycles now, const meshclock_formula& earlier,
           const EarlierFleet& earlier_fleet)
    : random_(std::move(random)),
      self_{config, 0, {config.nominal_period, now}},
      timekeeper_(self_),
      fleet_(self_.config, random_, earlier_fleet),
      server_({self_, sources_, timekeeper_.solution(), timekeeper_.clock(), timekeeper_.leaps(),
               fleet_, [this](Cycles at) { return report(at); }},
              random_, counts_) {
    start_over(now, earlier);
    const auto& warm = self_.config.warm_start;
    if (formula().status != MESHCLOCK_UNSYNCHRONIZED) {
        allow_for(rate_in(formula()));
    } else if (warm && fits(*warm, self_.config.nominal_period)) {
        allow_for(*warm);
    }
    if (self_.config.reference || self_.config.local_stratum != 0) {
        add_source({"system clock", SourceKind::reference});
    }
}

// Our raw timescale may be what has failed, so under a new incarnation peers measure it afresh.
void Node::start_over(Cycles now, const meshclock_formula& earlier) {
    const NodeConfig& config = self_.config;
    self_.incarnation = random_() | 1U;
    self_.raw = {config.nominal_period, now};
    server_.start_over();
    timekeeper_.start_over(now, earlier);
    bound_watch_.start_over();
    const double jitter = config.poll ? to_seconds(*config.poll) / 2 : 1;
    decided_ = latest_ = now;
    first_poll_ = config.nominal_period.after(
        now, kStartDelay + unit_fraction(random_()) * std::min(jitter, kLongestStartJitter));
    for (Source& source : sources_) {
        source.start_over(now, staggered(source, first_poll_));
        if (source.adopted_until) {
            keep_adopted(source, source.interval(), now);
        }
    }
}

void Node::give_up(std::string_view why, Cycles now, Actions& actions) {
    actions.update = timekeeper_.withdraw(now);
    actions.notices.push_back(
        {Notice::Level::warning, fmt::format("unsynchronized: {}; measuring afresh", why)});
    start_over(now);
}

/// A counter that is, or may be, far off its nominal rate is not held to it.
void Node::allow_for(const WarmStart& rate) {
    const auto off = [&](Period period) {
        return std::abs(period.seconds / self_.config.nominal_period.seconds - 1);
    };
    const bool far = std::max({off(rate.period), off(rate.min_period) / 2,
                               off(rate.max_period) / 2}) > kNominalTolerance;
    self_.tolerance = far ? kWidestTolerance : kNominalTolerance;
}

void Node::on_counter_reset(NodeConfig config, Cycles now) {
    config.policy.floor = self_.config.policy.floor;
    self_.config = std::move(config);
    fleet_.start_over(now);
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
    fleet_.start_over(now);
    give_up("the counter ran backwards", now, actions);
}

Cycles Node::next_deadline() const {
    Cycles deadline = self_.config.nominal_period.after(latest_, kIdleSeconds);
    if (const auto until = timekeeper_.waiting_until(); until && *until > decided_) {
        deadline = *until;
    }
    for (const Source& source : sources_) {
        deadline = source.pollable() ? std::min(deadline, source.due) : deadline;
    }
    return std::min(deadline, fleet_.next_deadline().value_or(deadline));
}

void Node::on_timer(Cycles now, Actions& actions) {
    check_counter(now, actions);
    dismiss_adopted(now, actions);
    bool changed = !timekeeper_.solution();
    for (Source& source : sources_) {
        if (source.pollable() && source.due <= now) {
            poll(source, now, actions);
            changed = changed || has_new_obstacle(source);
        }
    }
    if (changed) {
        decide(now, actions);
    }
    if (const auto due = fleet_.next_deadline(); due && *due <= now) {
        keep_fleet_time(now, actions);
    }
}

void Node::poll(Source& source, Cycles now, Actions& actions) {
    const double spread = source.on_poll(now) ? phase_of(source) * source.interval() : 0;
    source.due = self_.config.nominal_period.after(next_poll(source, now), spread);
    actions.read_reference = actions.read_reference || source.id() == kSystemClock;
    if (!source.address()) {
        return;
    }
    Outgoing out;
    out.to = *source.address();
    out.source = source.id();
    out.port = source.port();
    out.ticket = ++last_ticket_;
    const ntp::Packet request = source.make_request(random_(), out.ticket, now);
    if (source.guard().seal(request, request.mesh ? fleet_.request() : std::vector<std::uint8_t>{},
                            server_.gate().keys(), random_, out)) {
        actions.packets.push_back(std::move(out));
        ++counts_.requests_sent;
    }
}

// Servers are polled at different parts of the interval, so that one burst of traffic does not
// spoil all of their exchanges. The golden ratio spreads any number of them evenly.
double Node::phase_of(const Source& source) const {
    const auto earlier = std::ranges::count_if(sources_, [&](const Source& other) {
        return other.kind() == SourceKind::server && other.id() < source.id();
    });
    return source.kind() == SourceKind::server
               ? std::fmod(static_cast<double>(earlier) * std::numbers::phi, 1)
               : 0;
}

/// When all sources are wanted at once.
Cycles Node::staggered(const Source& source, Cycles from) const {
    return self_.config.nominal_period.after(from,
                                             phase_of(source) * std::min(source.interval(), 1.0));
}

// In a mesh, each node polls just after those upstream of it, so that news crosses many hops in
// one interval. It polls those downstream in the reverse order, so that residuals come back as
// quickly. Within a slot the order is that of the incarnations, as the solver expects.
Cycles Node::next_poll(const Source& source, Cycles now) const {
    const Period nominal = self_.config.nominal_period;
    const double interval = source.interval();
    const auto& solution = timekeeper_.solution();
    const bool polite = source.kind() == SourceKind::server &&
                        (!source.has_fixed_interval() || source.spec().options.pool);
    if (!solution || polite || std::ranges::count(sources_, SourceKind::peer, &Source::kind) == 0) {
        const bool on_time = nominal.between(source.due, now) < interval / 2;
        return nominal.after(on_time && !polite ? source.due : now, interval);
    }
    const double down = (solution->route.hops + unit_fraction(self_.incarnation)) / kSlots;
    const bool follows =
        !source.obstacle() && source.measurement().follows(solution->route, self_.incarnation);
    const double slot = (follows ? 1 - down : down) - phase_of(source);
    const Timestamp time = solution->time.fast.at(now);
    const Timestamp utc = time - leaps().timescale().lead_at(time);
    const Duration into_interval = utc.time_since_epoch() % from_seconds(interval);
    const double early_by = std::remainder(slot * interval - to_seconds(into_interval), interval);
    return nominal.after(now, interval + early_by);
}

void Node::on_packet(const Endpoint& from, std::span<const std::uint8_t> bytes, Stamp received,
                     Cycles now, Actions& actions, bool more) {
    check_counter(now, actions);
    if (const std::optional<ntp::Packet> packet = ntp::parse(bytes); !packet) {
        ++counts_.malformed;
    } else if (const Arrival in{from, bytes, *packet, received, now};
               packet->mode == ntp::kModeServer) {
        take_reply(in, actions);
    } else if (!is_request(in)) {
        ++counts_.unexpected;
    } else {
        judge_replies(now, actions);  // An answer tells all that is known.
        if (server_.respond(in, actions)) {
            adopt(in, actions);
        }
    }
    // A suspect's next jump would void the evidence that came with it.
    if (!more || timekeeper_.is_in_doubt()) {
        judge_replies(now, actions);
    }
}

void Node::take_reply(const Arrival& in, Actions& actions) {
    auto source = std::ranges::find_if(sources_, [&](const Source& any) { return any.awaits(in); });
    bool taken = false;
    if (source == sources_.end()) {
        ++counts_.unexpected;
        source = std::ranges::find_if(
            sources_, [&](const Source& any) { return any.guard().is_at(in.from); });
        if (source == sources_.end()) {
            return;
        }
        source->on_dropped({Reason::wrong_origin});
    } else if (is_authentic(*source, in, actions)) {
        const double interval = source->interval();
        const auto& mesh = in.packet.mesh;
        const Stamp asked = source->request_of(in).sent;
        taken = source->on_reply(in, leaps(), mesh ? server_.answered(mesh->incarnation) : nullptr,
                                 actions);
        ++(taken ? counts_.replies_received : counts_.malformed);
        if (taken) {
            take_fleet_news(*source, in, asked, actions);
        }
        if (source->interval() != interval) {
            source->due = self_.config.nominal_period.after(in.now, source->interval());
        }
    }
    // A reference takes no time from a reply, and looks at its sources with its next reading.
    undecided_ = undecided_ || (taken && !self_.config.reference) || has_new_obstacle(*source);
    if (taken) {
        replied_.push_back(source->id());
    }
}

void Node::judge_replies(Cycles now, Actions& actions) {
    if (undecided_) {
        decide(now, actions);
    }
    if (const auto& solution = timekeeper_.solution()) {
        for (const SourceId id : replied_) {
            sources_[id].note_fit(*solution, now);
        }
    }
    replied_.clear();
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
    const char* fault = guard.fault_of(in.packet, in.bytes, keys, source.request_of(in).port == 0);
    if (fault == nullptr) {
        return true;
    }
    ++counts_.unauthentic;
    const bool is_news = guard.count_failure();
    source.on_dropped({Reason::unauthentic, static_cast<double>(guard.failures())});
    if (is_news) {
        actions.notices.push_back(
            {Notice::Level::warning,
             fmt::format("a reply from {} is not used: {}", source.name(), fault)});
    }
    return false;
}

// Fleet time rests on no server, so it does not matter what selection makes of the peer's UTC.
void Node::take_fleet_news(Source& source, const Arrival& in, Stamp asked, Actions& actions) {
    if (fleet_.is_idle() || source.kind() != SourceKind::peer || source.spec().options.noselect ||
        source.is_disabled() || !in.packet.mesh ||
        in.packet.mesh->incarnation == self_.incarnation) {
        return;
    }
    const bool other = !fleet_.on_reply(in, asked);
    if (!std::exchange(source.other_anchors, other) && other) {
        actions.notices.push_back(
            {Notice::Level::warning,
             fmt::format("peer {} has a different set of anchors, so its fleet time is not used; "
                         "give every host the same `anchors`, `anchor_lease` and `fleet_epoch`",
                         source.name())});
    }
    keep_fleet_time(in.now, actions);
}

void Node::keep_fleet_time(Cycles now, Actions& actions) {
    std::optional<TimeLine> utc;
    if (const auto& solution = timekeeper_.solution()) {
        utc = solution->time.sum(now);
        utc->time -= leaps().timescale().lead_at(utc->time);
    }
    fleet_.update(now, utc, actions);
}

void Node::on_sent(std::uint64_t ticket, Stamp sent) {
    for (Source& source : sources_) {
        source.on_sent(ticket, sent);
    }
    server_.on_sent(ticket, sent);
}

void Node::on_sample(SourceId id, const RefclockSample& sample, Cycles now, Actions& actions) {
    sources_[id].on_sample(sample, leaps(), actions);
    decide(now, actions);
}

void Node::decide(Cycles now, Actions& actions) {
    decided_ = now;
    undecided_ = false;
    const auto outcome =
        timekeeper_.update(sources_, server_.gate().watches_plain_servers(), now, actions);
    if (outcome == Timekeeper::Outcome::disproved) {
        self_.tolerance = kWidestTolerance;
        return give_up(
            "the sources disprove our bound, so this host was paused, its counter has jumped or "
            "changed its rate, or their time has",
            now, actions);
    }
    if (formula().status != MESHCLOCK_UNSYNCHRONIZED) {
        allow_for(rate_in(formula()));
    }
    bound_watch_.update(sources_, timekeeper_.solution(), now, actions);
    for (Source& source : sources_) {
        if (outcome == Timekeeper::Outcome::alarm) {
            source.doubt(staggered(source, now));
        }
    }
}

SourceId Node::add_source(SourceSpec spec) {
    Source& source = sources_.add(self_, std::move(spec));
    source.due = staggered(source, std::max(first_poll_, latest_));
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
    // Another address is another host, so all that was learnt is dropped.
    Source& source = sources_.renew(self_, id);
    source.guard().set_address(address);
    source.due = staggered(source, std::max(first_poll_, now));
}

void Node::remove_source(SourceId id, Cycles now, Actions& actions) {
    const bool gave_time = !sources_[id].obstacle();
    sources_.remove(id);
    if (gave_time) {
        decide(now, actions);
    }
}

void Node::start_nts(SourceId id, NtsSession session, Cycles now) {
    sources_[id].guard().start_nts(std::move(session));
    sources_[id].due = std::max(first_poll_, now);
}

void Node::reconfigure(NodeConfig config, Cycles now) {
    const bool new_poll = config.poll != self_.config.poll ||
                          config.anchor_lease != self_.config.anchor_lease ||
                          config.bound_target != self_.config.bound_target;
    config.warm_start = self_.config.warm_start;
    config.policy.floor = self_.config.policy.floor;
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

}  // namespace meshclock
