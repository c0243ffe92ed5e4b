// SPDX-License-Identifier: MIT OR GPL-2.0
// Notices, from the host's other clocks, that the counter has stopped keeping time.
#pragma once

#include <optional>
#include <string>

#include "host/clock/counter.hpp"
#include "host/process/descriptor.hpp"

namespace meshclock {

/// A reading of the real-time clock, in whole seconds, and of the system clock just after it.
struct RtcReading {
    ClockPair rtc;
    Timestamp system_time;
};

/// By how many seconds the counter has gained on a clock that is never adjusted, if that is more
/// than their rates and the readings explain.
std::optional<double> counter_slip(const ClockPair& before, const ClockPair& after, Period nominal);

/// For about how many seconds the counter stood still while the real-time clock ran, if it did.
std::optional<double> pause_between(const RtcReading& before, const RtcReading& after,
                                    Period nominal);

class CounterWatch {
public:
    explicit CounterWatch(const Counter& counter);

    /// Ready for reading when the system wakes from a sleep.
    [[nodiscard]] int descriptor() const { return alarm_.get(); }
    [[nodiscard]] Cycles next_deadline() const { return deadline_; }

    /// Call it after every wait. Says why what has been measured with the counter is void, if it
    /// is.
    std::optional<std::string> check(bool descriptor_ready);

    /// Call it after a break. Says why the counter must be chosen and calibrated anew, if it must.
    /// It takes as long as a calibration.
    std::optional<std::string> recover();

private:
    struct Span {
        Duration least;
        Duration most;
    };

    static Span time_asleep();
    [[nodiscard]] std::string clocksources() const;
    [[nodiscard]] std::optional<RtcReading> read_rtc() const;
    void start_over();
    void schedule();
    std::optional<std::string> check_clocks();
    std::optional<std::string> check_files();

    const Counter& counter_;
    Cycles deadline_;
    Descriptor alarm_;
    Descriptor current_clocksource_;
    Descriptor available_clocksources_;
    Descriptor rtc_;
    // As they were when last checked.
    ClockPair raw_;
    Timestamp files_checked_;
    Duration asleep_{};
    std::string clocksources_;
    std::optional<RtcReading> rtc_reading_;
};

}  // namespace meshclock
