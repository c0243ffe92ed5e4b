// SPDX-License-Identifier: MIT OR GPL-2.0
#include "daemon/services/clockbound.hpp"

#include <algorithm>
#include <numeric>

#include "clock/error_claim.hpp"
#include "clock/published_clock.hpp"
#include "daemon/lasting_fault.hpp"
#include "daemon/log.hpp"
#include "host/clock/clockbound_segment.hpp"
#include "host/clock/system_clock.hpp"
#include "host/process/run_folder.hpp"

namespace meshclock {
namespace {

using namespace clockbound;

// For this many seconds a client believes a segment's status, whatever its void_after.
constexpr double kTrustedSeconds = 5;
constexpr double kTrustedSecondsInVersion3 = 60;
// A client ages the bound by a coarse clock, which may be this far behind.
constexpr double kCoarseLag = 0.02;
// Before Linux 6.15 a change of frequency can set that clock back by a part of a tick, and a client
// fails if it reads a time before as_of.
constexpr Duration kCoarseRetreat = 2ms;
// Version 3's client works in doubles, whose steps at today's date are 256 ns.
constexpr Duration kClientRounding = 1us;
// How well the counter's rate by CLOCK_MONOTONIC_RAW is known.
constexpr double kRawDoubt = 2e-6;
// What another program may do to a system clock that the agent does not steer: NTP's limit.
constexpr double kForeignSlew = 500e-6;
// The segments are renewed before their error has grown by this share, within these seconds.
constexpr double kGrowth = 0.1;
constexpr double kShortestInterval = 0.05;
constexpr double kLongestInterval = 1;

Time time_of(Timestamp time) {
    const auto seconds = std::chrono::floor<std::chrono::seconds>(time);
    return {seconds.time_since_epoch().count(), (time - seconds).count()};
}

std::uint32_t ppb_of(double drift) {
    return static_cast<std::uint32_t>(std::min(std::ceil(drift * 1e9) + 1, 999'999'999.0));
}

class ClockBound final : public Service {
public:
    explicit ClockBound(const Agent& agent)
        : agent_(agent),
          folder_(agent.settings.monitor.clockbound_dir),
          first_(folder_),
          second_(folder_),
          third_(folder_) {
        publish();
    }

    /// The loop turns about once a second in any case.
    [[nodiscard]] std::optional<Cycles> next_deadline() const override {
        return urgent_ ? std::optional{due_} : std::nullopt;
    }

    void turn(std::span<const pollfd> /*descriptors*/, Cycles now) override {
        if (now >= due_) {
            publish();
        }
    }

    /// Until the adjustment is over, the claim must fit the clock both before and after it.
    void before_adjustment(const Adjustment& adjustment) override {
        const auto [least, most] =
            std::minmax({adjustment.frequency, adjustment.resting_frequency});
        const Frequencies before = frequencies();
        steered_ = {std::min(before.least, least), std::max(before.most, most)};
        publish(std::chrono::abs(adjustment.step.value_or(0s)));
        steered_ = {least, most};
    }

    void on_clock_changed() override { publish(); }
    void on_counter_reset(Cycles /*now*/) override { publish(); }

    void mend_run_folder() override {
        mending_.attempt([this] {
            first_.mend();
            second_.mend();
            third_.mend();
        });
    }

    void describe(AgentStatus& status) const override {
        status.fields.push_back({"clockbound_dir", folder_});
        if (const std::string& error = (writing_.cause().empty() ? mending_ : writing_).cause();
            !error.empty()) {
            status.problems.push_back({"clockbound_unwritten", "agent", Level::warning, error,
                                       "put that right, or restart the agent"});
        }
    }

private:
    /// What the system clock may run at, against CLOCK_MONOTONIC_RAW, even after the agent has
    /// ended.
    struct Frequencies {
        double least;
        double most;
    };

    [[nodiscard]] Frequencies frequencies() const {
        if (steered_) {
            return *steered_;
        }
        const double found = read_system_clock_state().value_or(ClockState{}).frequency;
        return {found - kForeignSlew, found + kForeignSlew};
    }

    [[nodiscard]] std::optional<double> seconds_to_leap(Cycles now) const {
        const auto& leap = agent_.node.leaps().timescale().leap;
        const meshclock_formula utc = agent_.pages.current_formula();
        if (utc.status == MESHCLOCK_UNSYNCHRONIZED || (!leap && utc.leap == 0)) {
            return std::nullopt;
        }
        return to_seconds((leap ? leap->midnight : from_unix_ns(utc.leap_ns)) -
                          from_unix_ns(meshclock_time_at(&utc, now.count)));
    }

    /// `step` is one that the system clock is about to take.
    void publish(Duration step = {}) {
        const meshclock_formula formula = agent_.pages.current_formula(
            agent_.settings.monitor.clockbound_fleet ? Block::fleet : Block::utc);
        const std::optional<std::uint64_t> marker = agent_.pages.disruption_marker();
        const Timestamp coarse = read_clock(CLOCK_MONOTONIC_COARSE) - kCoarseRetreat;
        const ClockPair pair = agent_.counter.pair_with(CLOCK_REALTIME);
        Version2 system{};
        system.as_of = system.void_after = time_of(coarse);
        system.disruption_marker = marker.value_or(0);
        system.has_marker = marker ? 1 : 0;
        Version3 line{};
        line.disruption_marker = system.disruption_marker;
        line.has_marker = system.has_marker;
        double interval = kLongestInterval;
        if (formula.status != MESHCLOCK_UNSYNCHRONIZED) {
            const double raw = agent_.counter.measure_raw_period().seconds;
            const auto [least, most] = frequencies();
            const ErrorClaim claim = claim_error(formula,
                                                 {pair.middle(),
                                                  pair.time,
                                                  {raw * (1 + least - kRawDoubt)},
                                                  {raw * (1 + most + kRawDoubt)}},
                                                 kTrustedSeconds, seconds_to_leap(pair.after));
            const double doubt =
                Period{raw}.between(pair.before, pair.after) + claim.drift * kCoarseLag;
            system.bound_ns = (claim.error + step + from_seconds(doubt) + 1ns).count();
            system.max_drift_ppb = ppb_of(claim.drift);
            system.void_after = time_of(coarse + from_seconds(claim.lifetime - kCoarseLag));
            system.status =
                meshclock_status_at(&formula, pair.after.count) == MESHCLOCK_SYNCHRONIZED
                    ? Status::synchronized
                    : Status::free_running;
            interval = kGrowth * to_seconds(claim.error) / claim.drift;
            if (agent_.counter.kind() == kCpuCounter) {
                interval = std::min(interval, describe_line(formula, pair.before, line));
                line.status = system.status;
            }
        }
        urgent_ = interval < kLongestInterval;
        due_ = agent_.counter.nominal_period().after(
            pair.after, urgent_ ? std::max(interval, kShortestInterval) : kLongestInterval / 2);
        writing_.attempt([&] {
            first_.publish({system.as_of, system.void_after, system.bound_ns, system.max_drift_ppb,
                            0, system.status, 0});
            second_.publish(system);
            third_.publish(line);
        });
    }

    /// The line runs down the middle of the bound. Returns the seconds after which to renew it.
    double describe_line(const meshclock_formula& formula, Cycles now, Version3& line) const {
        const auto time = meshclock_time_at(&formula, now.count);
        const Timestamp middle =
            from_unix_ns(std::midpoint(meshclock_earliest_at(&formula, now.count, time),
                                       meshclock_latest_at(&formula, now.count, time)));
        const Period period = from_fixed(std::midpoint(formula.min_period, formula.max_period));
        const ErrorClaim claim =
            claim_error(formula, {now, middle, period, period}, kTrustedSecondsInVersion3,
                        formula.fleet_id != 0 ? std::nullopt : seconds_to_leap(now));
        int exponent = 0;
        line.period =
            static_cast<std::uint64_t>(std::ldexp(std::frexp(period.seconds, &exponent), 64));
        line.period_shift = static_cast<std::uint8_t>(-exponent);
        line.as_of_counter = now.count;
        line.as_of = time_of(middle);
        line.void_after = time_of(middle + from_seconds(claim.lifetime));
        line.bound_ns = (claim.error + kClientRounding).count();
        line.max_drift_ppb = ppb_of(claim.drift);
        return kGrowth * to_seconds(claim.error) / claim.drift;
    }

    const Agent& agent_;
    std::string folder_;
    Segment<Version1> first_;
    Segment<Version2> second_;
    Segment<Version3> third_;
    std::optional<Frequencies> steered_;
    Cycles due_;
    bool urgent_ = false;
    LastingFault writing_;
    LastingFault mending_;
};

}  // namespace

std::unique_ptr<Service> start_clockbound(const Agent& agent) {
    const std::string& folder = agent.settings.monitor.clockbound_dir;
    if (folder.empty()) {
        return nullptr;
    }
    if (const int error = create_folder(folder)) {
        throw SystemError(error, "create " + folder,
                          "name a folder that the agent can write in `clockbound_dir`");
    }
    return std::make_unique<ClockBound>(agent);
}

}  // namespace meshclock
