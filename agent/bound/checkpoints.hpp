// SPDX-License-Identifier: MIT OR GPL-2.0
// A few old exchanges with one source, against which a new one limits the counter's mean period.
#pragma once

#include <vector>

#include "bound/bound.hpp"

namespace meshclock {

class Checkpoints {
public:
    /// The limits cross if the rate has moved.
    struct Limits {
        PeriodRange tightest;
        /// Two checkpoints stand behind each end, once there are two. So a single false one cannot
        /// rule the true period out.
        PeriodRange seconded;
    };

    /// The period is taken to be within `tolerance` of `nominal`.
    Checkpoints(Period nominal, double tolerance) : nominal_(nominal), tolerance_(tolerance) {}

    /// The latest exchange may be added again, tighter.
    Limits add(const Exchange& limits);

    [[nodiscard]] double tolerance() const { return tolerance_; }

private:
    [[nodiscard]] Limits measure(const Exchange& limits) const;
    void keep(const Exchange& limits);

    Period nominal_;
    double tolerance_;
    std::uint64_t count_ = 0;
    Cycles last_sent_;
    std::vector<Exchange> kept_;
};

}  // namespace meshclock
