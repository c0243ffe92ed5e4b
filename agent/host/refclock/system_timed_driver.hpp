// SPDX-License-Identifier: MIT OR GPL-2.0
#pragma once

#include <stdexcept>

#include "clock/system_time_map.hpp"
#include "host/clock/phc.hpp"
#include "host/refclock/gpsd_samples.hpp"
#include "host/refclock/refclock_driver.hpp"

namespace meshclock {

/// Its samples are timed by the system clock.
class SystemTimedDriver : public RefclockDriver {
public:
    explicit SystemTimedDriver(const Counter& counter)
        : counter_(counter), system_times_(counter.nominal_period()) {}

    std::optional<RefclockSample> read() override {
        // Once before, so that a bad sample leaves no gap, and once after the sample was made.
        note_system_time();
        const std::optional<GpsdSample> sample = take();
        if (!sample) {
            return std::nullopt;
        }
        if (std::chrono::abs(note_system_time() - sample->system_time) > SystemTimeMap::kMaxAge) {
            throw std::invalid_argument("it is stale, or the system clock has been stepped");
        }
        const auto moment = system_times_.locate(sample->system_time);
        if (!moment) {
            return std::nullopt;
        }
        return RefclockSample{moment->at,    sample->true_time, moment->at,
                              moment->doubt, sample->leap,      false};
    }

    void forget_counter() override { system_times_ = SystemTimeMap{counter_.nominal_period()}; }

private:
    virtual std::optional<GpsdSample> take() = 0;

    Timestamp note_system_time() {
        const ClockPair pair = counter_.pair_with(CLOCK_REALTIME);
        system_times_.add({pair.before, pair.time, pair.after}, system_clock_origin());
        return pair.time;
    }

    const Counter& counter_;
    SystemTimeMap system_times_;
};

}  // namespace meshclock
