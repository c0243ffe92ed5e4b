// SPDX-License-Identifier: MIT OR GPL-2.0
#include "daemon/steering.hpp"

#include <fmt/format.h>

#include <utility>

#include "daemon/log.hpp"
#include "host/process/waiter.hpp"

namespace meshclock {
namespace {

// Above the rounding in what the kernel gives back.
constexpr double kFrequencyTolerance = 0.01e-6;
constexpr Duration kOriginTolerance = 1us;
// Two daemons that fight do so several times a second.
constexpr double kSecondsBetweenReports = 600;

ClockQuality quality_of(const Adjustment& adjustment) {
    return {adjustment.synchronized, adjustment.max_error, adjustment.estimated_error,
            adjustment.leap};
}

}  // namespace

Steering::Steering(const ServoConfig& config, Counter& counter, std::optional<StartUpMark> mark)
    : mark_(std::move(mark)), servo_(config, mark_ && mark_->is_set()), counter_(counter) {
    take_over_system_clock();
    if (servo_.started_up()) {
        log_info("the last agent was not stopped, so this is no start-up for the setting `step`");
    }
}

Steering::~Steering() {
    if (mark_ && stop_requested()) {
        mark_->clear();
    }
    if (!latest_) {
        return;
    }
    try {
        adjust_system_clock(latest_->resting_frequency, quality_of(*latest_));
    } catch (const std::exception& error) {
        log_error(error.what());
    }
}

std::optional<Cycles> Steering::next_deadline() const {
    return latest_ ? std::optional{latest_->next} : std::nullopt;
}

/// Says what another program has done since the last turn, if anything, and stops what goes on.
std::string Steering::undo_meddling(const ClockState& state) {
    const Duration step = system_clock_origin() - origin_;
    const bool slewed = cancel_adjtime();
    if (state.under_pll) {
        take_over_system_clock();
    }
    const auto stepped_by = [step](Duration amount) {
        return std::chrono::abs(step - amount) <= kOriginTolerance;
    };
    if (!stepped_by(0s) && !stepped_by(latest_->leap * -1s)) {
        return fmt::format("stepped it by {:+.6f} s", to_seconds(step));
    }
    if (state.under_pll) {
        return "put it under the kernel's PLL";
    }
    if (std::abs(state.frequency - latest_->frequency) > kFrequencyTolerance) {
        return fmt::format("changed its frequency by {:+.2f} ppm",
                           (state.frequency - latest_->frequency) * 1e6);
    }
    return slewed ? "slewed it with adjtime()" : "";
}

void Steering::report(const std::string& meddling, Cycles now) {
    if (last_report_ &&
        std::abs(counter_.nominal_period().between(*last_report_, now)) < kSecondsBetweenReports) {
        ++unreported_;
        return;
    }
    last_report_ = now;
    const unsigned others = std::exchange(unreported_, 0);
    log_warning(fmt::format(
        "bringing the system clock back: another program {}{}; stop the other time service, which "
        "`meshclock doctor` can name",
        meddling, others > 0 ? fmt::format(", after {} other changes", others) : ""));
}

/// The kernel takes no time that is earlier than its uptime, as a server's may be in 1970.
void Steering::make_step() {
    try {
        step_system_clock(*latest_->step);
        origin_ += *latest_->step;
        step_refused_ = false;
    } catch (const SystemError& error) {
        if (!std::exchange(step_refused_, true)) {
            log_warning(fmt::format("{}: the kernel refuses a step of {:+.0f} s; check the sources",
                                    error.what(), to_seconds(*latest_->step)));
        }
        latest_->step.reset();
        latest_->synchronized = false;
        latest_->max_error = latest_->estimated_error = Duration::max();
    }
}

void Steering::report_slew() {
    const std::optional<Duration> offset = latest_->forbidden_step;
    if (!std::exchange(step_forbidden_, offset.has_value()) && offset) {
        const double seconds = std::abs(to_seconds(*offset));
        log_warning(fmt::format(
            "the system clock is {:.3f} s {}, and the setting `step` forbids a step now; slewing "
            "takes about {:.0f} s{}",
            seconds, *offset > 0s ? "behind" : "ahead", std::ceil(seconds / kFastestSlew),
            servo_.may_step(*offset, true) ? ", or restart the agent to step it" : ""));
    }
}

void Steering::mark_start_up_over() const {
    try {
        mark_->set();
    } catch (const SystemError& error) {
        log_warning(std::string{error.what()} +
                    "; if this agent crashes, the next one may step the system clock back");
    }
}

double Steering::follow(const meshclock_formula& formula, const Leaps& leaps,
                        const std::function<void(const Adjustment&)>& announce) {
    const Period raw_period = counter_.measure_raw_period();
    if (!latest_ && formula.status == MESHCLOCK_UNSYNCHRONIZED) {
        return read_system_clock_state().value_or(ClockState{}).frequency;
    }
    const std::optional<ClockState> state = read_system_clock_state();
    if (!latest_) {
        take_over_system_clock();  // Again, as the first time may be long in coming.
    }
    const std::string meddling = latest_ && state ? undo_meddling(*state) : "";
    // A step after this is seen at the next turn.
    origin_ = system_clock_origin();
    const ClockPair now = counter_.pair_with(CLOCK_REALTIME);
    const bool disturbed = !meddling.empty();
    const bool was_starting = !servo_.started_up();
    latest_ = servo_.run(formula, {now.middle(), now.time, raw_period, disturbed,
                                   leaps.timescale().leap, leaps.mode()});
    if (announce) {
        announce(*latest_);
    }
    if (latest_->step) {
        make_step();
    }
    adjust_system_clock(latest_->frequency, quality_of(*latest_));
    if (state && latest_->tai_offset && latest_->tai_offset != state->tai_offset) {
        set_kernel_tai_offset(*latest_->tai_offset);
    }

    // After a suspend the clock has been stepped too, but not by a program.
    if (disturbed && formula.status != MESHCLOCK_UNSYNCHRONIZED) {
        report(meddling, now.after);
    } else if (latest_->step) {
        log_info(fmt::format("stepped the system clock by {:+.6f} s", to_seconds(*latest_->step)));
    }
    report_slew();
    if (mark_ && was_starting && servo_.started_up()) {
        mark_start_up_over();
    }
    return latest_->frequency;
}

}  // namespace meshclock
