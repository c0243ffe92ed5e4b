// SPDX-License-Identifier: MIT OR GPL-2.0
// One node's step of weighted CTP, in the form that keeps up with drifting clocks.
//
// A node's time is a fast part plus a slow part. The fast part averages the upstream neighbours'
// fast parts, so it follows wander within a poll. What each link then fails to close by is its
// residual, in which wander cancels. The slow part runs the paper's iteration on the residuals.
// At the fixed point the sum is the weighted least-squares solution of the whole mesh.
#pragma once

#include <optional>
#include <span>
#include <vector>

#include "base/units.hpp"
#include "bound/bound.hpp"

namespace meshclock {

/// A small difference between two lines of time.
struct Correction {
    double offset = 0;  ///< Seconds.
    double rate = 0;    ///< A fraction.
};

Correction gap_between(const TimeLine& from, const TimeLine& to, Cycles now);

/// What one end of a link adds to the other's slow part. One end computes it and the other
/// negates it: if the two ends disagreed, the difference would build up across the mesh.
struct Residual {
    Correction gap;       ///< The far end's fast part less the near end's.
    double variance = 0;  ///< The link's weight is the inverse.

    [[nodiscard]] Residual reversed() const { return {{-gap.offset, -gap.rate}, variance}; }
};

struct Neighbour {
    TimeLine fast;  ///< Its fast part, carried across the link onto our counter.
    Correction slow;
    double error = 0;  ///< Its own estimated error, in seconds.
    double fast_variance = 0;
    double variance = 0;  ///< Of the link's estimate.
    double round_trip = 0;
    double renewal = 0;            ///< The share of the link's error that is new at each poll.
    std::optional<double> misfit;  ///< Its own, unless it is a root.
    bool upstream = false;
    bool young = false;    ///< What it misses by says nothing of its path yet.
    double restraint = 1;  ///< Divides its weight, to limit the pull of one that is far out.
    double asymmetry = 0;  ///< What its path is taken to have, for being long.
    std::optional<Residual> residual;  ///< As seen from our end, if the far end polls later.

    [[nodiscard]] double variance_with(double misfit_around) const {
        return variance + asymmetry * asymmetry + misfit_around * round_trip * round_trip;
    }
};

struct SplitTime {
    TimeLine fast;
    Correction slow;
    double error = 0;          ///< One standard deviation, in seconds.
    double fast_variance = 0;  ///< If no two paths shared a link. It serves only as a weight.
    /// What links around here miss by beyond their noise, over their round trips, squared. No link
    /// can see its asymmetry, but loops can.
    double misfit = 0;

    [[nodiscard]] TimeLine sum(Cycles now) const;

    /// Anchors it at the bound's anchor, and moves time and rate inside the bound.
    void confine(const Bound& bound);
};

struct SplitStep {
    SplitTime time;
    std::vector<Residual> residuals;  ///< One for each neighbour.
};

/// Solves at the bound's anchor. At least one neighbour must be upstream.
/// `misfit` is that of the previous step.
SplitStep split_step(std::span<const Neighbour> neighbours, const Bound& bound, double misfit);

}  // namespace meshclock
