// SPDX-License-Identifier: MIT OR GPL-2.0
// The free-running counter, and readings of the kernel's clocks against it.
#pragma once

#include <meshclock/reader.h>

#include <ctime>
#include <optional>
#include <string>
#include <string_view>

#include "base/units.hpp"

namespace meshclock {

std::string_view name_of(meshclock_counter counter);

constexpr const char* kCurrentClocksource =
    "/sys/devices/system/clocksource/clocksource0/current_clocksource";
constexpr const char* kAvailableClocksources =
    "/sys/devices/system/clocksource/clocksource0/available_clocksource";

/// The counter that this processor has an instruction for, and what messages call it.
#ifdef __aarch64__
constexpr meshclock_counter kCpuCounter = MESHCLOCK_COUNTER_CNTVCT;
constexpr const char* kCpuCounterTitle = "the architected counter";
#else
constexpr meshclock_counter kCpuCounter = MESHCLOCK_COUNTER_TSC;
constexpr const char* kCpuCounterTitle = "the TSC";
#endif

/// Why that cannot be the counter on this host, if it cannot.
std::optional<std::string> cpu_counter_obstacle();

/// An x86-64 processor tells. Elsewhere the firmware's tables do, if this user may read them.
bool in_virtual_machine();

Timestamp read_clock(clockid_t clock);

/// A reading of a clock, between two of the counter.
struct ClockPair {
    Cycles before;
    Timestamp time;
    Cycles after;

    [[nodiscard]] Cycles middle() const { return before.plus((after - before) / 2); }
};

/// CLOCK_REALTIME less CLOCK_MONOTONIC, which changes only at a step or a suspend.
Duration system_clock_origin();

class Counter {
public:
    /// Takes a few tens of milliseconds to measure the processor's counter.
    explicit Counter(meshclock_counter kind);

    [[nodiscard]] meshclock_counter kind() const { return kind_; }
    [[nodiscard]] Cycles read() const { return {meshclock_read_counter(kind_)}; }

    /// The narrowest of a few tries.
    [[nodiscard]] ClockPair pair_with(clockid_t clock) const;

    /// The period by CLOCK_MONOTONIC_RAW, as measured at the start.
    [[nodiscard]] Period nominal_period() const { return nominal_; }

    /// The pair with that clock from which that measurement began.
    [[nodiscard]] const ClockPair& first_pair() const { return first_pair_; }

    /// The period, measured up to now over a baseline that grows to a minute or two.
    Period measure_raw_period();

private:
    meshclock_counter kind_;
    Period nominal_{1e-9};
    ClockPair first_pair_;
    ClockPair baseline_start_;
    ClockPair next_baseline_start_;
};

}  // namespace meshclock
