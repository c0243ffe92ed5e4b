// SPDX-License-Identifier: MIT OR GPL-2.0
// Finds when the system clock showed a recent time, although anyone may be steering or stepping it.
#pragma once

#include <deque>
#include <optional>

#include "base/units.hpp"
#include "clock/phc_map.hpp"

namespace meshclock {

class SystemTimeMap {
public:
    /// An older time is stale.
    static constexpr Duration kMaxAge = 2s;

    struct Moment {
        Cycles at;
        Duration doubt;  ///< Either way. It holds through one change of rate between readings.
    };

    explicit SystemTimeMap(Period nominal) : nominal_(nominal) {}

    /// Give it several readings a second. `origin` is whatever changes at a step, and only then.
    void add(const PhcReading& reading, Duration origin);

    /// Add a reading after learning the time, and before asking. Gives nothing for a time that is
    /// stale or yet to come, or that may have been read before a step.
    [[nodiscard]] std::optional<Moment> locate(Timestamp time) const;

private:
    struct Point {
        Cycles at;
        Timestamp time;
        double width;     ///< Of the reading, in seconds.
        double surprise;  ///< How far it is from the line through the points before it.
    };

    Period nominal_;
    std::deque<Point> points_;
    std::optional<Duration> origin_;
    std::optional<Cycles> stepped_;
};

}  // namespace meshclock
