// SPDX-License-Identifier: MIT OR GPL-2.0
// The bound that the exchanges with one source prove. All of them together serve to find a
// contradiction. Only the last few serve for the bound itself, because an exchange can be false and
// still fit: the far side lied a little, or one of the two counters slipped.
#pragma once

#include <optional>
#include <vector>

#include "bound/checkpoints.hpp"

namespace meshclock {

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

    /// What the latest exchange proves by itself, whatever the counter's rate has become.
    [[nodiscard]] Bound at_any_rate() const;

    /// Whether enough exchanges agree to rely on a rate that was not taken for granted.
    [[nodiscard]] bool settled() const;

    /// The counter may have slipped or changed its rate, so the bound will not rest on the
    /// exchanges so far.
    void doubt() { doubted_ = true; }

    /// The same, but the rate is not in doubt.
    void forget_recent() { stale_ = true; }

private:
    /// The most or the least that the mean period over some stretch was, and when that it was
    /// measured.
    struct Limit {
        double period = 0;
        Cycles since;
    };
    struct Recent {
        Exchange limits;
        PeriodRange periods;
    };

    void restart(const Exchange& limits, double tolerance);
    bool prove(const Exchange& limits, const PeriodRange& measured);
    void rebuild(const Exchange& limits, const PeriodRange& measured);
    [[nodiscard]] PeriodRange with_drift(double a, double b) const;

    Period nominal_;
    double max_drift_;

    // Since the last contradiction.
    Checkpoints checkpoints_;
    Limit min_;
    Limit max_;
    Bound proved_;
    std::uint64_t exchanges_ = 0;
    double narrowest_ = 0;               ///< Of the recent exchanges' half widths.
    std::optional<PeriodRange> former_;  ///< From before it, while the source may be what failed.

    // Since the last doubt.
    std::optional<Checkpoints> afresh_;
    std::vector<Recent> recent_;
    bool doubted_ = false;
    bool stale_ = false;

    std::optional<Bound> bound_;
};

}  // namespace meshclock
