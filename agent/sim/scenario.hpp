// SPDX-License-Identifier: MIT OR GPL-2.0
// What to simulate. Doubles are seconds, or plain fractions where they are rates.
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "fleet/anchor_set.hpp"
#include "link/estimator.hpp"
#include "source/config.hpp"

namespace meshclock::sim {

/// A quantity that is drawn uniformly between two limits.
struct Range {
    double low = 0;
    double high = low;

    [[nodiscard]] double at(double fraction) const { return low + (high - low) * fraction; }
};

struct OscillatorSpec {
    Range offset{-1, 1};          ///< Added to the counter's start.
    Range skew{-100e-6, 100e-6};  ///< The frequency error at the start.
    double wander = 1e-9;         ///< The deviation of the frequency's step, each second.
    double swing = 0;             ///< The amplitude of a sinusoid in the frequency.
    double swing_period = 86400;
    std::uint64_t hz = 2'500'000'000;
    std::optional<std::uint64_t> counter_start{};  ///< Without it, a random uptime.
};

enum class Distribution { exponential, gaussian, uniform, log_normal, pareto, bursty };

/// Both directions of a link. "Out" is from its first node to its second.
struct PathSpec {
    Range delay{50e-6};  ///< The mean of the two directions' floors.
    Range asymmetry{};   ///< From -1 to 1. The floors are delay × (1 ± this), with + for out.
    Distribution distribution = Distribution::exponential;
    double jitter_out = 10e-6;  ///< The mean delay above the floor.
    double jitter_back = jitter_out;
    double loss = 0;
    double duplicates = 0;
    /// Each direction of a flow is hashed onto one of so many routes. Their floors differ from the
    /// direction's own by up to `spread` of it, either way.
    std::size_t routes = 1;
    double spread = 0;
    bool only_port_123 = false;  ///< A firewall drops packets that have any other port.
};

enum class Role {
    node,       ///< An agent.
    reference,  ///< An agent with --reference.
    server,     ///< A plain NTP server.
};

/// The habits of a plain server.
struct ServerSpec {
    std::uint8_t stratum = 1;
    std::int8_t precision = -29;  ///< Its stamps are cut off at this power of two, in seconds.
    double root_delay = 0;
    std::uint8_t version = 0;  ///< If not zero, it answers no other.
};

struct NodeSpec {
    std::string name;
    Role role = Role::node;
    OscillatorSpec oscillator{};
    double time_error = 0;     ///< How wrong a reference or a server is.
    double claimed_error = 0;  ///< How wrong it admits that it may be.
    ServerSpec server{};
    std::uint8_t local_stratum = 0;  ///< Of an agent, whose system clock is wrong by `time_error`.
};

/// Agents at both ends are each other's peers. A server at one end is the other's server.
struct LinkSpec {
    std::size_t from = 0;
    std::size_t to = 0;
    PathSpec path{};
    bool client = false;      ///< `from` takes the agent `to` as a server, and is not its source.
    SourceOptions options{};  ///< For the server on this link.
};

enum class EventKind {
    route,      ///< A link takes a new path.
    partition,  ///< The nodes lose every link to the others.
    heal,       ///< All partitions end.
    join,       ///< The nodes boot. If this is a node's first event, it is absent until then.
    leave,      ///< The nodes are switched off.
    restart,    ///< Their agents restart. The counter and the published clock carry on.
    pause,      ///< They stand still for a while, counter and all, and are not told.
    stall,      ///< Their counters stand still for a while, and they run on.
    jump,       ///< Their counters jump.
    rate,       ///< Their counters change their rate.
    lie,        ///< Their replies are altered, in place of any earlier lie.
};

enum class Kiss { none, rate, deny, rstr };

/// What is done to a host's replies. Its own clock stays honest.
struct Lie {
    double time = 0;                 ///< Added to its time and its bound.
    double drift = 0;                ///< The rate at which that grows.
    double estimate = 0;             ///< Added to a peer's time, but not to its bound.
    std::optional<double> bound{};   ///< A peer claims to know that true time is out by just this.
    std::optional<unsigned> hops{};  ///< A peer claims this distance, and the freshest news.
    bool weight = false;             ///< A peer claims that it and the link have no noise.
    double residual = 0;             ///< Added to the residual that a peer reports.
    double shared = 0;               ///< Added to a peer's stamps in the exchange that it shares.
    Kiss kiss = Kiss::none;          ///< Sent in place of the time.
    std::optional<int> kiss_poll{};  ///< Its poll field.
    double late = 0;                 ///< Added to its transmit time alone.
    bool rounded_origin = false;     ///< The low bits of the origin timestamp are lost.
    bool forged = false;             ///< The kiss is a stranger's, and the true reply follows it.

    bool operator==(const Lie&) const = default;
};

struct Event {
    double at = 0;
    EventKind kind = EventKind::heal;
    std::vector<std::size_t> nodes{};
    std::size_t link = 0;  ///< For a route change, as is `path`.
    PathSpec path{};
    double amount = 0;  ///< How long a pause or a stall lasts, or the change of a jump or a rate.
    Lie lie{};
};

struct Scenario {
    std::string name{};
    std::uint64_t seed = 1;
    double duration = 1000;
    std::optional<double> poll = 1;  ///< Without it, the interval adapts.
    EstimatorKind estimator = EstimatorKind::adaptive;
    double max_drift = 15e-6;
    Policy policy{};
    Duration max_distance = NodeConfig{}.max_distance;
    bool warm_start = true;  ///< An agent saves the counter's rate for the next.
    Range send_gap{};        ///< From an agent's transmit reading to the packet's departure.
    bool baselines = true;   ///< Also work out what other schemes make of the same links.
    std::optional<Duration> bound_target{};
    std::size_t peer_ports = 1;
    std::vector<std::size_t> anchors{};  ///< Nodes.
    Duration anchor_lease = kDefaultLease;
    std::vector<NodeSpec> nodes{};
    std::vector<LinkSpec> links{};
    std::vector<Event> events{};

    /// The poll, or a stand-in where it adapts. Clocks are sampled once in each such interval.
    [[nodiscard]] double interval() const { return poll.value_or(16); }
};

}  // namespace meshclock::sim
