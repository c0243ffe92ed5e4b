// SPDX-License-Identifier: MIT OR GPL-2.0
// What is certain about the time. It rests only on "a packet cannot arrive before it left" and on
// a limit to the counter's drift, never on an estimator or on symmetric paths.
#pragma once

#include <optional>

#include "base/units.hpp"
#include "link/estimator.hpp"

namespace meshclock {

/// NTP's limit on an oscillator's frequency error.
constexpr double kNominalTolerance = 500e-6;
/// Linux cannot slew a clock faster than this, so no rate that is further off could be followed.
constexpr double kWidestTolerance = 0.11;

/// True time at one instant lies between the two, inclusive.
struct Interval {
    Timestamp earliest;
    Timestamp latest;

    [[nodiscard]] bool contains(Timestamp time) const { return earliest <= time && time <= latest; }
    [[nodiscard]] bool overlaps(const Interval& other) const {
        return earliest <= other.latest && other.earliest <= latest;
    }
    [[nodiscard]] Timestamp middle() const { return earliest + (latest - earliest) / 2; }
    [[nodiscard]] double half_width() const { return to_seconds(latest - earliest) / 2; }
};

struct PeriodRange {
    Period min;
    Period max;
};

/// An interval that widens on either side of its anchor.
struct Bound {
    Cycles anchor;
    Interval interval;
    PeriodRange periods;

    [[nodiscard]] Interval at(Cycles counter) const;
};

/// What either range allows.
PeriodRange hull(const PeriodRange& a, const PeriodRange& b);

/// What both bounds allow, anchored at `now`. Empty if they contradict each other there.
std::optional<Bound> intersect(const Bound& a, const Bound& b, Cycles now);

/// What either bound allows, anchored at `now`.
Bound hull(const Bound& a, const Bound& b, Cycles now);

}  // namespace meshclock
