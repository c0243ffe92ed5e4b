// SPDX-License-Identifier: MIT OR GPL-2.0
// Turns estimates into updates, and keeps the node's own copy of the formula that they produce.
#pragma once

#include <meshclock/formula.h>

#include <optional>

#include "base/stamp.hpp"
#include "base/units.hpp"
#include "bound/bound.hpp"
#include "clock/timescale.hpp"

namespace meshclock {

/// In uniform time.
struct ClockTarget {
    TimeLine line;  ///< Anchored with the bound, and inside it.
    Bound bound;
    double error = 0;
    meshclock_status status = MESHCLOCK_UNSYNCHRONIZED;
    Cycles fresh_until;
    double poll = 0;  ///< Seconds until the next target is likely.
    unsigned hops = 0;
    unsigned sources = 0;
    StampSource stamps = StampSource::none;
    Timescale timescale{};
    std::optional<TaiLead> tai{};
    std::uint64_t fleet_id = 0;
};

class PublishedClock {
public:
    /// Every update gets these `flags`.
    PublishedClock(meshclock_counter counter, Period nominal, std::uint32_t flags = 0)
        : counter_(counter), nominal_(nominal), flags_(flags) {}

    /// Starts from an earlier agent's formula. The first target is slewed to, unless its bound
    /// proves that formula wrong.
    void resume(const meshclock_formula& formula, std::optional<Cycles> now = {});

    /// Empty, and nothing changes, if the target is outside what the page can hold.
    std::optional<meshclock_update> aim_at(const ClockTarget& target);

    /// Takes the time away from readers. The next target is stepped to.
    meshclock_update withdraw(Cycles now);

    [[nodiscard]] const meshclock_formula& formula() const { return formula_; }

    /// In uniform time.
    [[nodiscard]] Timestamp time_at(Cycles counter) const;
    [[nodiscard]] Interval interval_at(Cycles counter) const;

    /// What NTP clients are told: UTC, or the same smeared.
    [[nodiscard]] Timestamp served_at(Cycles counter, LeapMode mode) const {
        if (mode == LeapMode::smear && timescale_.leap) {
            return timescale_.leap->smeared(time_at(counter) - timescale_.lead);
        }
        return from_unix_ns(meshclock_time_at(&formula_, counter.count));
    }

    /// The latest target's.
    [[nodiscard]] const Timescale& timescale() const { return timescale_; }

private:
    [[nodiscard]] meshclock_update blank_update() const;
    Duration describe_leap(const ClockTarget& target, meshclock_update& update) const;
    void apply(const meshclock_update& update);

    meshclock_counter counter_;
    Period nominal_;
    std::uint32_t flags_;
    meshclock_formula formula_{};
    Timescale timescale_;
    Duration lead_{};  ///< Uniform time less the formula's own.
    bool started_ = false;
};

}  // namespace meshclock
