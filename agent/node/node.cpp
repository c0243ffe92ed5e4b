// SPDX-License-Identifier: MIT OR GPL-2.0
#include "node/node.hpp"

#include <algorithm>
#include <utility>

#include "node/state.hpp"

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

}  // namespace

Node::State::State(NodeConfig config, RandomBits random, Cycles now)
    : random_(std::move(random)),
      self_{config, random_() | 1U, {config.nominal_period, now}, {}},
      timekeeper_(self_, now) {
    schedule_start(now);
    if (self_.config.reference) {
        add_source("system clock", SourceKind::reference, {});
    }
}

void Node::State::schedule_start(Cycles now) {
    const double jitter = self_.config.poll ? to_seconds(*self_.config.poll) / 2 : 1;
    last_timer_ = latest_ = now;
    first_poll_ = self_.config.nominal_period.after(
        now, kStartDelay + unit_fraction(random_()) * std::min(jitter, kLongestStartJitter));
    for (Place& place : places_) {
        place.due = first_poll_;
    }
}

void Node::State::reconfigure(NodeConfig config, Cycles now) {
    const bool new_poll = config.poll != self_.config.poll;
    config.warm_start = self_.config.warm_start;
    self_.config = std::move(config);
    for (SourceId id = 0; new_poll && id < sources_.size(); ++id) {
        sources_[id].set_poll();
        places_[id].due = std::min(places_[id].due, next_poll(id, now));
    }
}

void Node::State::restart(NodeConfig config, Cycles now) {
    self_.config = std::move(config);
    self_.incarnation = random_() | 1U;
    self_.raw = {self_.config.nominal_period, now};
    self_.replies = {};
    timekeeper_ = Timekeeper(self_, now);
    for (Source& source : sources_) {
        source.reset();
    }
    schedule_start(now);
}

void Node::State::resume(const meshclock_formula& published) {
    timekeeper_.resume(published);
    for (Source& source : sources_) {
        source.reset();
    }
}

void Node::State::check_counter(Cycles now, Actions& actions) {
    if (self_.config.nominal_period.between(now, std::exchange(latest_, now)) <= kMostSkewSeconds) {
        return;
    }
    NodeConfig config = self_.config;
    if (const auto warm = warm_start_of(timekeeper_.clock().formula(), config.max_drift)) {
        config.warm_start = warm;
    }
    actions.update = timekeeper_.withdraw(now);
    actions.notices.push_back(
        {Notice::Level::warning, "unsynchronized: the counter ran backwards; measuring afresh"});
    restart(std::move(config), now);
}

Cycles Node::State::next_deadline() const {
    // Until it has a time, the node also waits for its patience with silent sources to end.
    const bool starting =
        !timekeeper_.solution() && std::any_of(sources_.begin(), sources_.end(),
                                               [](const Source& source) { return source.offer(); });
    Cycles deadline = self_.config.nominal_period.after(last_timer_, starting ? 1 : kIdleSeconds);
    for (SourceId id = 0; id < sources_.size(); ++id) {
        if (sources_[id].pollable()) {
            deadline = std::min(deadline, places_[id].due);
        }
    }
    return deadline;
}

void Node::State::on_timer(Cycles now, Actions& actions) {
    last_timer_ = now;
    dismiss_adopted(now, actions);
    bool lost_offer = false;
    for (SourceId id = 0; id < sources_.size(); ++id) {
        if (sources_[id].pollable() && places_[id].due <= now) {
            const bool had_offer = sources_[id].offer().has_value();
            poll(id, now, actions);
            lost_offer = lost_offer || (had_offer && !sources_[id].offer());
        }
    }
    if (lost_offer || !timekeeper_.solution()) {
        solve(now, actions);
    }
}

void Node::State::solve(Cycles now, Actions& actions) {
    timekeeper_.update(sources_, now, actions);
    for (SourceId id = 0; id < sources_.size(); ++id) {
        if (sources_[id].take_urgency()) {
            places_[id].due = now;
        }
    }
}

void Node::State::poll(SourceId id, Cycles now, Actions& actions) {
    Source& source = sources_[id];
    source.on_poll(actions);
    places_[id].due = next_poll(id, now);
    if (const auto& address = source.address()) {
        send_request(id, *address, now, actions);
    } else if (source.kind() == SourceKind::reference) {
        actions.read_reference = true;
    }
}

// In a mesh, each node polls just after those upstream of it, so that news crosses many hops in
// one interval. It polls those downstream in the reverse order, so that residuals come back as
// quickly. Within a slot the order is that of the incarnations, as the solver expects.
Cycles Node::State::next_poll(SourceId id, Cycles now) const {
    const Period nominal = self_.config.nominal_period;
    const double interval = sources_[id].interval();
    const auto& solution = timekeeper_.solution();
    const bool polite = sources_[id].kind() == SourceKind::server && !self_.config.poll;
    if (!has_peers_ || !solution || polite) {
        const bool on_time = nominal.between(places_[id].due, now) < interval / 2;
        return nominal.after(on_time && !polite ? places_[id].due : now, interval);
    }
    const auto& offer = sources_[id].offer();
    const double down = (solution->route.hops + unit_fraction(self_.incarnation)) / kSlots;
    const double slot =
        offer && offer->follows(solution->route, self_.incarnation) ? 1 - down : down;
    const Timestamp time = solution->time.fast.at(now);
    const Timestamp utc = time - self_.leaps.timescale().lead_at(time);
    const Duration into_interval = utc.time_since_epoch() % from_seconds(interval);
    const double early_by = std::remainder(slot * interval - to_seconds(into_interval), interval);
    return nominal.after(now, interval + early_by);
}

void Node::State::on_reference(Cycles before, Timestamp system_time, Cycles after,
                               Actions& actions) {
    if (self_.config.reference) {
        sources_.back().on_reference(before, system_time, after, actions);
        solve(after, actions);
    }
}

NodeReport Node::State::report(Cycles now) const {
    NodeReport report{self_.incarnation,
                      counts_,
                      {},
                      self_.config.name,
                      now,
                      self_.raw.time_at(now),
                      timekeeper_.clock().formula()};
    const auto ours =
        timekeeper_.solution() ? std::optional{timekeeper_.clock().time_at(now)} : std::nullopt;
    for (SourceId id = 0; id < sources_.size(); ++id) {
        SourceReport& source = report.sources.emplace_back(sources_[id].report(now, ours));
        source.incarnation = sources_[id].incarnation();
        source.removed = places_[id].vacant;
        source.adopted = places_[id].adopted;
        gate_.describe(id, source);
        if (sources_[id].offer()) {
            const Verdict verdict = timekeeper_.verdict(id);
            source.state = verdict.state;
            source.weight = verdict.weight;
            if (source.link) {
                source.link->variance = std::max(source.link->variance, verdict.variance);
            }
        }
    }
    return report;
}

Node::Node(NodeConfig config, RandomBits random, Cycles now)
    : state_(std::make_unique<State>(std::move(config), std::move(random), now)) {}

Node::~Node() = default;

SourceId Node::add_source(std::string name, SourceKind kind, SourceAuth auth) {
    return state_->add_source(std::move(name), kind, std::move(auth));
}

void Node::remove_source(SourceId source, Cycles now, Actions& actions) {
    state_->remove_source(source, now, actions);
}

const std::string& Node::source_name(SourceId source) const {
    return state_->source(source).name();
}

SourceKind Node::source_kind(SourceId source) const {
    return state_->source(source).kind();
}

void Node::set_fleet(std::vector<Address> sorted) {
    state_->set_fleet(std::move(sorted));
}

void Node::reconfigure(NodeConfig config, Cycles now) {
    state_->reconfigure(std::move(config), now);
}

void Node::restart(NodeConfig config, Cycles now) {
    state_->restart(std::move(config), now);
}

void Node::set_address(SourceId source, const Endpoint& address, Cycles now) {
    state_->set_address(source, address, now);
}

void Node::resume(const meshclock_formula& published) {
    state_->resume(published);
}

Cycles Node::next_deadline() const {
    return state_->next_deadline();
}

void Node::on_timer(Cycles now, Actions& actions) {
    state_->check_counter(now, actions);
    state_->on_timer(now, actions);
}

void Node::on_packet(const Endpoint& from, std::span<const std::uint8_t> bytes, Stamp received,
                     Cycles now, Actions& actions) {
    state_->check_counter(now, actions);
    state_->on_packet(from, bytes, received, now, actions);
}

void Node::on_sent(std::uint64_t ticket, Stamp sent) {
    state_->on_sent(ticket, sent);
}

void Node::on_reference(Cycles before, Timestamp system_time, Cycles after, Actions& actions) {
    state_->on_reference(before, system_time, after, actions);
}

const meshclock_formula& Node::formula() const {
    return state_->timekeeper().clock().formula();
}

Timestamp Node::raw_time(Cycles counter) const {
    return state_->self().raw.time_at(counter);
}

Leaps& Node::leaps() {
    return state_->leaps();
}

NodeReport Node::report(Cycles now) const {
    return state_->report(now);
}

}  // namespace meshclock
