// SPDX-License-Identifier: MIT OR GPL-2.0
// Counter readings, times and durations. Absolute values are integers; a double holds only a
// difference, in seconds.
#pragma once

#include <chrono>
#include <cmath>
#include <compare>
#include <cstdint>

namespace meshclock {

using namespace std::chrono_literals;

using Duration = std::chrono::nanoseconds;

/// Nanoseconds since 1970, on UTC or on a peer's raw timescale.
using Timestamp = std::chrono::sys_time<Duration>;

/// 2010. An earlier time comes from a server that has just booted, or from a GPS receiver that has
/// lost 1024 weeks. No slew could make that up, so nothing that only slews is started from it.
constexpr Timestamp kEarliestCredible{1'262'304'000s};

/// A reading of the free-running counter. Only differences have meaning, so it may wrap.
struct Cycles {
    std::uint64_t count = 0;

    friend constexpr std::int64_t operator-(Cycles a, Cycles b) {
        return static_cast<std::int64_t>(a.count - b.count);
    }
    friend constexpr bool operator==(Cycles a, Cycles b) = default;
    friend constexpr std::strong_ordering operator<=>(Cycles a, Cycles b) {
        return (a - b) <=> std::int64_t{0};
    }
    [[nodiscard]] constexpr Cycles plus(std::int64_t cycles) const {
        return {count + static_cast<std::uint64_t>(cycles)};
    }
};

constexpr double to_seconds(Duration duration) {
    return static_cast<double>(duration.count()) * 1e-9;
}

inline Duration from_seconds(double seconds) {
    return Duration{std::llround(seconds * 1e9)};
}

constexpr std::int64_t unix_ns(Timestamp time) {
    return time.time_since_epoch().count();
}

constexpr Timestamp from_unix_ns(std::int64_t ns) {
    return Timestamp{Duration{ns}};
}

/// The length of one counter cycle.
struct Period {
    double seconds = 0;

    [[nodiscard]] constexpr double between(Cycles from, Cycles to) const {
        return static_cast<double>(to - from) * seconds;
    }
    [[nodiscard]] Cycles after(Cycles from, double interval) const {
        return from.plus(std::llround(interval / seconds));
    }
};

/// A time as a straight line of the counter.
struct TimeLine {
    Cycles anchor;
    Timestamp time;
    Period period;

    [[nodiscard]] Timestamp at(Cycles counter) const {
        return time + from_seconds(period.between(anchor, counter));
    }
};

}  // namespace meshclock
