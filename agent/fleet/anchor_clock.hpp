// SPDX-License-Identifier: MIT OR GPL-2.0
// An anchor's own clock. It never jumps, and changes its rate only as its leases allow.
#pragma once

#include <deque>
#include <optional>

#include "clock/raw_timescale.hpp"
#include "fleet/leased_bound.hpp"
#include "ntp/fleet_field.hpp"
#include "source/config.hpp"

namespace meshclock {

class AnchorClock {
public:
    /// It starts on `line`, at that line's anchor. `lease` is in seconds.
    AnchorClock(const NodeConfig& config, double lease, TimeLine line, std::uint64_t incarnation);

    /// An earlier agent's leases may still be in force, so the rate stays until they have ended.
    void hold_rate();

    /// Renews the lease when that is due, and turns towards `goal` as far as all leases allow.
    void steer(Cycles now, const std::optional<TimeLine>& goal);

    [[nodiscard]] const TimeLine& line() const { return line_; }
    [[nodiscard]] std::uint64_t incarnation() const { return incarnation_; }
    [[nodiscard]] LeasedBound bound_at(Cycles now) const;

    /// For a reply that leaves no sooner than `sent`, to a request that came no later than
    /// `received`.
    [[nodiscard]] ntp::AnchorNews news(Cycles received, Cycles sent) const;

private:
    struct Term {
        Cycles until;
        double min_rate;
        double max_rate;
    };

    Period nominal_;
    double max_drift_;
    double lease_;
    std::uint64_t incarnation_;
    RawTimescale raw_;
    Cycles started_;
    TimeLine line_;
    double rate_;             ///< Of the line, against the nominal period.
    double goal_rate_;        ///< Of the last goal.
    std::deque<Term> terms_;  ///< Of the leases that may be in force. New ones get the last.
};

}  // namespace meshclock
