// SPDX-License-Identifier: MIT OR GPL-2.0
// A simulated machine: its counter, the agent or server that runs on it, and its published clock.
#pragma once

#include <meshclock/page.h>

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "bound/bound.hpp"
#include "node/node.hpp"
#include "sim/blind_spot.hpp"
#include "sim/fleet_judge.hpp"
#include "sim/oscillator.hpp"
#include "sim/scenario.hpp"

namespace meshclock::sim {

/// True time when a run begins: 2027-01-01.
constexpr Timestamp kStartOfRun{1'798'761'600s};

Endpoint endpoint_of(std::size_t node);

/// A published clock, judged against true time. All but the status are zero while it has no time.
struct Reading {
    meshclock_status status = MESHCLOCK_UNSYNCHRONIZED;
    double error = 0;
    double width = 0;  ///< Of the bound, from earliest to latest.
};

struct Counts {
    std::uint64_t packets = 0;  ///< Requests and replies sent.
    std::uint64_t bound_checks = 0;
    std::uint64_t bound_violations = 0;
    std::uint64_t excused_unseen = 0;  ///< Not counted as violations: see BlindSpot.
    std::uint64_t excused_unproved = 0;
    std::uint64_t backward_steps = 0;
    std::uint64_t fleet_checks = 0;
    std::uint64_t fleet_violations = 0;

    Counts& operator+=(const Counts& other);
};

/// What a reply says of the time, and when its request was sent.
struct Answer {
    enum class Kind : std::uint8_t { nothing, truth, mistake };
    Kind kind = Kind::nothing;  ///< A deliberate lie is nothing.
    Interval claim{};
    Duration asked{};
};

struct LogLine {
    double time = 0;
    std::size_t node = 0;
    std::string text;
};

struct Neighbour {
    std::size_t node = 0;
    std::size_t link = 0;
    std::vector<LinkSample> recent{};  ///< The latest exchanges, kept for Hierarchical-1.
};

/// Every `now` is the true time since the run began, and never decreases.
class Host {
public:
    /// `scenario` must outlive it. The neighbours' order is that of the agent's sources.
    Host(const Scenario& scenario, std::size_t index, std::vector<Neighbour> neighbours,
         Random random);

    /// Starts afresh, with no published clock. The counter has another reading, and the same rate.
    void boot(Duration now);
    void restart_agent(Duration now);
    void switch_off();

    /// A fault of the counter, or a lie.
    void suffer(const Event& event, Duration now);
    [[nodiscard]] bool paused(Duration now) const { return now < paused_until_; }

    /// What its reply, sent now, amounts to.
    [[nodiscard]] Answer answer(std::span<const std::uint8_t> reply, Duration asked,
                                Duration now) const;
    [[nodiscard]] const Lie& lie() const { return lie_; }
    [[nodiscard]] double lie_age(Duration now) const { return to_seconds(now - lying_since_); }

    /// Gives the agent a packet, and carries out what it asks.
    void receive(const Endpoint& from, std::span<const std::uint8_t> bytes, const Answer& answer,
                 Duration now, Actions& actions);

    /// Answers the agent's wish for the system clock, and publishes its update. The packets are
    /// left for the caller to send.
    void carry_out(Actions& actions, Duration now);

    /// When to wake the agent. The oscillator may yet change, so it can be slightly off.
    Duration next_wake(Duration now);

    /// Also counts a check of the bound.
    Reading read(Duration now);

    /// Empty if readers get no fleet time.
    std::optional<FleetReading> read_fleet(Duration now);
    /// Shows the judge a reading, and counts its verdict.
    void submit_to(FleetJudge& judge, Duration now);

    /// What has been counted since the last call.
    Counts take_counts();
    [[nodiscard]] const std::vector<LogLine>& log() const { return log_; }

    Cycles counter(Duration now) { return oscillator_.read(now); }
    /// The time that this host serves, if it is a reference or a server.
    [[nodiscard]] Timestamp system_time(Duration now) const;
    /// The timescale on which its neighbours measure it.
    Timestamp raw_time(Duration now);
    /// How fast that timescale runs, as a fraction.
    [[nodiscard]] double raw_frequency_error() const;

    [[nodiscard]] const NodeSpec& spec() const { return scenario_->nodes[index_]; }
    [[nodiscard]] const std::vector<Neighbour>& neighbours() const { return neighbours_; }
    /// Empty while it is off.
    [[nodiscard]] std::optional<Duration> started() const { return started_; }
    /// Null for a server, and while it is off.
    [[nodiscard]] Node* agent() { return agent_.get(); }

private:
    /// Empty if readers get no time.
    std::optional<Interval> claim(Duration now);
    void take_answer(const Answer& answer, const std::optional<Interval>& before, Duration now);
    void count_violation(const Interval& bound, Duration now);
    void stop_agent();
    void publish(const meshclock_update& update, Duration now);
    void apply(const meshclock_update& update, meshclock_formula& formula, Duration now);
    void remember(const LinkSample& sample);

    const Scenario* scenario_;
    std::size_t index_;
    std::vector<Neighbour> neighbours_;
    Random random_;
    Oscillator oscillator_;
    bool booted_before_ = false;
    std::optional<Duration> started_;
    std::unique_ptr<Node> agent_;
    meshclock_formula published_{};
    EarlierFleet fleet_;
    bool breaching_ = false;
    std::optional<WarmStart> saved_;
    Duration paused_until_{};
    Lie lie_;
    Duration lying_since_{};
    BlindSpot blind_spot_;
    bool violating_ = false;
    Counts counts_;
    std::vector<LogLine> log_;
};

}  // namespace meshclock::sim
