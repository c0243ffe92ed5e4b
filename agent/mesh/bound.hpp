// SPDX-License-Identifier: MIT OR GPL-2.0
// What is certain about the time. It rests only on "a packet cannot arrive before it left" and on
// a limit to the counter's drift, never on an estimator or on symmetric paths.
#pragma once

#include <optional>
#include <vector>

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

/// What both bounds allow, anchored at `now`. Empty if they contradict each other there.
std::optional<Bound> intersect(const Bound& a, const Bound& b, Cycles now);

/// What either bound allows, anchored at `now`.
Bound hull(const Bound& a, const Bound& b, Cycles now);

/// The bound that the exchanges with one source prove.
class LinkBound {
public:
    /// `max_drift` is how far the counter's rate may stray from its mean over any stretch of the
    /// last five hours. Until that mean is measured, `nominal` is trusted to `tolerance`.
    LinkBound(Period nominal, double max_drift, double tolerance = kNominalTolerance);

    /// The remote times must already include the far side's own error: `remote_received` at its
    /// latest, and `remote_sent` at its earliest. An exchange that contradicts the earlier ones
    /// replaces them, and false is returned. Nothing is then taken for granted about the rate.
    bool add(const Exchange& limits);

    /// Empty before the first exchange.
    [[nodiscard]] const std::optional<Bound>& bound() const { return bound_; }

    /// What the latest exchange proves by itself. Valid after the first.
    [[nodiscard]] const Bound& latest() const { return latest_; }

    /// Whether enough exchanges agree to rely on a rate that was not taken for granted.
    [[nodiscard]] bool settled() const;

    /// The counter may have slipped, so the bound will not rest on the exchanges so far.
    void doubt() { doubted_ = true; }

private:
    /// The most or the least that the mean period over some stretch was, and when that it was
    /// measured.
    struct Limit {
        double period = 0;
        Cycles since;
    };

    void restart(const Exchange& limits);
    void measure_period(const Exchange& limits);
    void keep_checkpoint(const Exchange& limits);
    [[nodiscard]] Bound bound_of(const Exchange& limits) const;

    Period nominal_;
    double max_drift_;
    double tolerance_;
    Limit min_;
    Limit max_;
    std::uint64_t count_ = 0;  ///< Exchanges since the last contradiction.
    std::vector<Exchange> checkpoints_;
    unsigned agreeing_ = 0;  ///< The same, but for those that were added again, tighter.
    Cycles last_sent_;
    double narrowest_ = 0;  ///< Of the recent exchanges' half widths.
    bool doubted_ = false;
    Bound latest_;
    Bound proved_;  ///< By all exchanges together. Contradictions are judged against it.
    std::optional<Bound> bound_;
};

}  // namespace meshclock
