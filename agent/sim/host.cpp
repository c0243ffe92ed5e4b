// SPDX-License-Identifier: MIT OR GPL-2.0
#include "sim/host.hpp"

#include <fmt/format.h>
#include <meshclock/formula.h>

#include <algorithm>
#include <stdexcept>
#include <utility>

#include "ntp/packet.hpp"

namespace meshclock::sim {
namespace {

// NTP's filter chooses among this many exchanges.
constexpr std::size_t kFilterLength = 8;
// Each of the two counter readings lies this far from that of the system clock.
constexpr Duration kHalfClockRead = 25ns;
// Keeps time moving when an agent asks to be woken at once.
constexpr Duration kWakeLatency = 1us;
// The same, for an agent whose deadline never comes.
constexpr Duration kStalledWake = 100ms;
constexpr double kLongestUptime = 1e7;
// Long enough ago that a lie of a year is left to the vote.
constexpr Timestamp kBuilt = kStartOfRun - 2 * 365 * 24h;

NodeConfig config_for(const Scenario& scenario, const NodeSpec& spec, Period nominal) {
    NodeConfig config;
    config.counter = MESHCLOCK_COUNTER_TSC;
    config.nominal_period = nominal;
    if (scenario.poll) {
        config.poll = from_seconds(*scenario.poll);
    }
    config.reference = spec.role == Role::reference;
    config.reference_error = from_seconds(spec.claimed_error);
    config.max_drift = scenario.max_drift;
    config.estimator = scenario.estimator;
    config.policy = scenario.policy;
    config.policy.floor = kBuilt;
    config.max_distance = scenario.max_distance;
    config.local_stratum = spec.local_stratum;
    config.bound_target = scenario.bound_target;
    config.peer_ports = scenario.peer_ports;
    if (!scenario.anchors.empty()) {
        config.anchor_lease = scenario.anchor_lease;
    }
    config.allow = {{endpoint_of(0).address, 104}};
    return config;
}

std::optional<Interval> claim_in(const ntp::Packet& reply) {
    if (reply.mesh && reply.mesh->solution) {
        return Interval{reply.mesh->solution->earliest, reply.mesh->solution->latest};
    }
    if (reply.mesh || !reply.synchronized()) {
        return std::nullopt;
    }
    const Timestamp time = ntp::from_wire(reply.receive);
    const Duration error = from_seconds(reply.error_limit()) + 1ns;
    return Interval{time - error, time + error};
}

/// Whether all that an exchange proves, if it is true, leaves room for our bound.
bool fits(const Answer& answer, const std::optional<Interval>& ours, Duration now) {
    return !ours ||
           ours->overlaps({answer.claim.earliest, answer.claim.latest + (now - answer.asked)});
}

}  // namespace

Endpoint endpoint_of(std::size_t node) {
    constexpr std::uint32_t kFirstAddress = 0x0a000001;
    return {.address = Address::v4(kFirstAddress + static_cast<std::uint32_t>(node)), .port = 123};
}

Counts& Counts::operator+=(const Counts& other) {
    packets += other.packets;
    bound_checks += other.bound_checks;
    bound_violations += other.bound_violations;
    excused_unseen += other.excused_unseen;
    excused_unproved += other.excused_unproved;
    backward_steps += other.backward_steps;
    fleet_checks += other.fleet_checks;
    fleet_violations += other.fleet_violations;
    return *this;
}

Host::Host(const Scenario& scenario, std::size_t index, std::vector<Neighbour> neighbours,
           Random random)
    : scenario_(&scenario),
      index_(index),
      neighbours_(std::move(neighbours)),
      random_(random),
      oscillator_(spec().oscillator, random_.split()),
      blind_spot_(from_seconds(scenario.interval())) {}

void Host::boot(Duration now) {
    switch_off();
    if (std::exchange(booted_before_, true)) {
        oscillator_.jump(random_.uniform(-kLongestUptime, kLongestUptime));
    }
    restart_agent(now);
}

void Host::restart_agent(Duration now) {
    started_ = now;
    if (spec().role == Role::server) {
        return;
    }
    stop_agent();
    NodeConfig config = config_for(*scenario_, spec(), oscillator_.nominal());
    config.warm_start = saved_;
    config.system_clock = {counter(now), system_time(now), oscillator_.nominal()};
    agent_ = std::make_unique<Node>(
        config, [random = random_.split()]() mutable { return random.bits(); }, counter(now),
        published_, fleet_);
    if (const std::vector<std::size_t>& anchors = scenario_->anchors; !anchors.empty()) {
        const std::size_t place = std::ranges::find(anchors, index_) - anchors.begin();
        const AnchorSet set{1, anchors.size(), scenario_->anchor_lease, true,
                            place < anchors.size() ? std::optional{place} : std::nullopt};
        agent_->set_anchors({{set}}, counter(now));
    }
    if (published_.status == MESHCLOCK_UNSYNCHRONIZED &&
        std::abs(oscillator_.frequency_error()) > kNominalTolerance) {
        blind_spot_.open(now);  // To a new agent, the change of rate is new.
    }
    for (const Neighbour& neighbour : neighbours_) {
        const NodeSpec& far = scenario_->nodes[neighbour.node];
        const LinkSpec& link = scenario_->links[neighbour.link];
        if (link.client && link.to == index_) {
            continue;
        }
        const bool server = far.role == Role::server || link.client;
        const SourceId id = agent_->add_source({far.name,
                                                server ? SourceKind::server : SourceKind::peer,
                                                {},
                                                server ? link.options : SourceOptions{}});
        agent_->set_address(id, endpoint_of(neighbour.node), counter(now));
    }
}

void Host::switch_off() {
    started_.reset();
    stop_agent();
    published_ = {};
    fleet_ = {};
}

void Host::stop_agent() {
    if (const auto warm = warm_start_of(published_, scenario_->max_drift);
        warm && scenario_->warm_start) {
        saved_ = warm;
    }
    agent_.reset();
}

void Host::suffer(const Event& event, Duration now) {
    if (event.kind == EventKind::lie) {
        lie_ = event.lie;
        lying_since_ = now;
        return;
    }
    counter(now);
    Duration over = now;
    if (event.kind == EventKind::jump) {
        oscillator_.jump(event.amount);
    } else if (event.kind == EventKind::rate) {
        oscillator_.change_rate(event.amount);
    } else {
        oscillator_.stall(event.amount);
        over += from_seconds(event.amount);
    }
    if (event.kind == EventKind::pause) {
        paused_until_ = std::max(paused_until_, over);
    }
    blind_spot_.open(over);
}

Answer Host::answer(std::span<const std::uint8_t> reply, Duration asked, Duration now) const {
    const std::optional<Interval> said = claim_in(ntp::parse(reply).value());
    if (!said || (lie_ != Lie{} && !lie_.forged)) {
        return {};
    }
    if (said->contains(kStartOfRun + now)) {
        return {Answer::Kind::truth, *said, asked};
    }
    const bool blind = blind_spot_.excuse() != BlindSpot::Excuse::none;
    return {blind ? Answer::Kind::mistake : Answer::Kind::nothing, *said, asked};
}

void Host::receive(const Endpoint& from, std::span<const std::uint8_t> bytes, const Answer& answer,
                   Duration now, Actions& actions) {
    const std::optional<Interval> before = claim(now);
    const Cycles count = counter(now);
    // A reference takes no time from the network.
    const bool heeded = spec().role == Role::node;
    if (heeded && answer.kind == Answer::Kind::mistake && fits(answer, before, now)) {
        blind_spot_.open(now);
    }
    agent_->on_packet(from, bytes, {count, StampSource::socket}, count, actions);
    carry_out(actions, now);
    if (heeded && answer.kind == Answer::Kind::truth) {
        take_answer(answer, before, now);
    }
}

void Host::take_answer(const Answer& answer, const std::optional<Interval>& before, Duration now) {
    const std::optional<Interval> after = claim(now);
    const double period = oscillator_.nominal().seconds / (1 + oscillator_.frequency_error());
    const bool sound = after && after->contains(kStartOfRun + now) &&
                       from_fixed(published_.min_period).seconds <= period &&
                       period <= from_fixed(published_.max_period).seconds;
    blind_spot_.on_answer(answer.asked, !fits(answer, before, now), sound);
}

void Host::carry_out(Actions& actions, Duration now) {
    if (actions.read_reference) {
        const Cycles after = counter(now);
        const Cycles before = oscillator_.nominal().after(after, -2 * to_seconds(kHalfClockRead));
        agent_->on_sample(kSystemClock, {before, system_time(now) - kHalfClockRead, after}, after,
                          actions);
    }
    const std::optional<Interval> before = actions.read_reference ? claim(now) : std::nullopt;
    if (actions.update) {
        publish(*actions.update, now);
    }
    if (actions.fleet_update) {
        apply(*actions.fleet_update, fleet_.time, now);
    }
    if (actions.anchor_update) {
        apply(*actions.anchor_update, fleet_.anchor, now);
    }
    if (actions.read_reference && spec().role == Role::reference) {
        const Duration error = from_seconds(spec().claimed_error) + 2 * kHalfClockRead;
        take_answer(
            {Answer::Kind::truth, {system_time(now) - error, system_time(now) + error}, now},
            before, now);
    }
    for (const Notice& notice : actions.notices) {
        log_.push_back({to_seconds(now), index_, notice.text});
    }
    if (scenario_->baselines) {
        for (const LinkSample& sample : actions.samples) {
            remember(sample);
        }
    }
    counts_.packets += actions.packets.size();
}

void Host::apply(const meshclock_update& update, meshclock_formula& formula, Duration now) {
    if (meshclock_update_valid(&update) == 0) {
        throw std::logic_error("the agent on " + spec().name +
                               " published an invalid clock; please report this scenario");
    }
    const meshclock_formula old = formula;
    meshclock_formula_next(&formula, &old, &update, counter(now).count);
}

void Host::publish(const meshclock_update& update, Duration now) {
    // A bound is likeliest to fail when it is oldest, and when it is newest.
    read(now);
    const meshclock_formula old = published_;
    const std::uint64_t count = counter(now).count;
    apply(update, published_, now);
    read(now);
    if (meshclock_holds_at(&old, count) != 0 && published_.status != MESHCLOCK_UNSYNCHRONIZED &&
        meshclock_time_at(&published_, count) < meshclock_time_at(&old, count)) {
        ++counts_.backward_steps;
    }
}

void Host::remember(const LinkSample& sample) {
    for (Neighbour& neighbour : neighbours_) {
        if (scenario_->nodes[neighbour.node].name == sample.source) {
            if (sample.first) {
                neighbour.recent.clear();
            } else if (neighbour.recent.size() == kFilterLength) {
                neighbour.recent.erase(neighbour.recent.begin());
            }
            neighbour.recent.push_back(sample);
        }
    }
}

Duration Host::next_wake(Duration now) {
    counter(now);
    if (oscillator_.stalled()) {
        return std::max(now + kStalledWake, paused_until_);
    }
    const double nominal = oscillator_.nominal().between(counter(now), agent_->next_deadline());
    const double wait = nominal / (1 + oscillator_.frequency_error());
    return now + from_seconds(std::clamp(wait, 0.0, scenario_->duration)) + kWakeLatency;
}

std::optional<Interval> Host::claim(Duration now) {
    const std::uint64_t count = counter(now).count;
    if (meshclock_holds_at(&published_, count) == 0) {
        return std::nullopt;
    }
    const std::int64_t time = meshclock_time_at(&published_, count);
    return Interval{from_unix_ns(meshclock_earliest_at(&published_, count, time)),
                    from_unix_ns(meshclock_latest_at(&published_, count, time))};
}

Reading Host::read(Duration now) {
    const std::optional<Interval> bound = claim(now);
    if (!bound) {
        return {};
    }
    const Timestamp truth = kStartOfRun + now;
    // A reference that is more wrong than it admits has no way to know.
    if (spec().role == Role::node || std::abs(spec().time_error) <= spec().claimed_error) {
        ++counts_.bound_checks;
        if (bound->contains(truth)) {
            violating_ = false;
        } else {
            count_violation(*bound, now);
        }
    }
    const std::uint64_t count = counter(now).count;
    return {.status = meshclock_status_at(&published_, count),
            .error = to_seconds(from_unix_ns(meshclock_time_at(&published_, count)) - truth),
            .width = to_seconds(bound->latest - bound->earliest)};
}

void Host::count_violation(const Interval& bound, Duration now) {
    if (blind_spot_.excuse() == BlindSpot::Excuse::unseen) {
        ++counts_.excused_unseen;
    } else if (blind_spot_.excuse() == BlindSpot::Excuse::unproved) {
        ++counts_.excused_unproved;
    } else {
        ++counts_.bound_violations;
        if (!std::exchange(violating_, true)) {
            log_.push_back(
                {to_seconds(now), index_,
                 fmt::format("VIOLATION: the bound is {:+.9f} to {:+.9f} s from true time",
                             to_seconds(bound.earliest - kStartOfRun - now),
                             to_seconds(bound.latest - kStartOfRun - now))});
        }
    }
}

std::optional<FleetReading> Host::read_fleet(Duration now) {
    const meshclock_formula* formula = &fleet_.time;
    const std::uint64_t count = counter(now).count;
    if (paused(now) || meshclock_holds_at(formula, count) == 0) {
        return std::nullopt;
    }
    const std::int64_t time = meshclock_time_at(formula, count);
    return {{formula->fleet_id,
             meshclock_status_at(formula, count),
             from_unix_ns(time),
             {from_unix_ns(meshclock_earliest_at(formula, count, time)),
              from_unix_ns(meshclock_latest_at(formula, count, time))}}};
}

void Host::submit_to(FleetJudge& judge, Duration now) {
    const std::optional<FleetReading> reading = read_fleet(now);
    const std::optional<Duration> breach = reading ? judge.breach_by(*reading) : std::nullopt;
    counts_.fleet_checks += reading ? 1 : 0;
    counts_.fleet_violations += breach ? 1 : 0;
    if (!std::exchange(breaching_, breach.has_value()) && breach) {
        log_.push_back(
            {to_seconds(now), index_,
             fmt::format("VIOLATION: fleet time ends {:.9f} s before an earlier reading began",
                         to_seconds(*breach))});
    }
}

Counts Host::take_counts() {
    return std::exchange(counts_, {});
}

Timestamp Host::system_time(Duration now) const {
    return kStartOfRun + now + from_seconds(spec().time_error);
}

Timestamp Host::raw_time(Duration now) {
    return agent_ ? agent_->raw_time(counter(now)) : system_time(now);
}

double Host::raw_frequency_error() const {
    return agent_ ? oscillator_.frequency_error() : 0;
}

}  // namespace meshclock::sim
