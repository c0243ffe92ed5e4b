// SPDX-License-Identifier: MIT OR GPL-2.0
// The servo, joined to the system clock.
#pragma once

#include <functional>
#include <optional>
#include <string>

#include "clock/servo.hpp"
#include "host/clock/counter.hpp"
#include "host/clock/start_up_mark.hpp"
#include "host/clock/system_clock.hpp"
#include "source/leaps.hpp"

namespace meshclock {

class Steering {
public:
    /// Takes the system clock over, or throws. Without a mark, every start is a start-up.
    Steering(const ServoConfig& config, Counter& counter, std::optional<StartUpMark> mark = {});

    /// Ends any slew, and leaves the clock running at the estimated rate. A leap second that the
    /// kernel has been told of still happens. The mark is cleared if the agent was asked to stop.
    ~Steering();
    Steering(const Steering&) = delete;
    Steering& operator=(const Steering&) = delete;

    void reconfigure(const ServoConfig& config) { servo_.reconfigure(config); }

    /// Unset until the first run.
    [[nodiscard]] std::optional<Cycles> next_deadline() const;

    /// Returns the frequency that it set. `announce` is called just before the clock is touched.
    double follow(const meshclock_formula& formula, const Leaps& leaps,
                  const std::function<void(const Adjustment&)>& announce = {});

private:
    std::string undo_meddling(const ClockState& state);
    void report(const std::string& meddling, Cycles now);
    void make_step();
    void report_slew();
    void mark_start_up_over() const;

    std::optional<StartUpMark> mark_;
    Servo servo_;
    Counter& counter_;
    std::optional<Adjustment> latest_;
    Duration origin_{};  ///< Of the system clock, as we left it.
    std::optional<Cycles> last_report_;
    unsigned unreported_ = 0;
    // Whether it was so at the last run, so that each is logged once.
    bool step_forbidden_ = false;
    bool step_refused_ = false;
};

}  // namespace meshclock
