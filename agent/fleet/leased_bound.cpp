// SPDX-License-Identifier: MIT OR GPL-2.0
#include "fleet/leased_bound.hpp"

#include <algorithm>

namespace meshclock {

LeasedBound LeasedBound::unleased(Cycles anchor, Interval interval, Period nominal) {
    const PeriodRange any{{nominal.seconds * (1 - kUnleasedDrift)},
                          {nominal.seconds * (1 + kUnleasedDrift)}};
    return {{anchor, interval, any}, anchor, nominal};
}

LeasedBound LeasedBound::aged_to(Cycles now) const {
    if (leased_at(now)) {
        return {{now, bound.at(now), bound.periods}, until, nominal};
    }
    return unleased(now, unleased(until, bound.at(until), nominal).bound.at(now), nominal);
}

// Each end keeps to the majority that gives it now, so it ages as the worst of those does.
std::optional<LeasedBound> median_of(std::span<LeasedBound> clocks, std::size_t anchors) {
    const std::size_t majority = anchors / 2 + 1;
    if (clocks.size() < majority) {
        return std::nullopt;
    }
    std::ranges::sort(clocks, std::greater{},
                      [](const LeasedBound& any) { return any.bound.interval.earliest; });
    LeasedBound median = clocks[majority - 1];
    PeriodRange& periods = median.bound.periods;
    for (const LeasedBound& clock : clocks.first(majority)) {
        periods.min.seconds = std::min(periods.min.seconds, clock.bound.periods.min.seconds);
        median.until = std::min(median.until, clock.until);
    }
    std::ranges::sort(clocks, std::less{},
                      [](const LeasedBound& any) { return any.bound.interval.latest; });
    median.bound.interval.latest = clocks[majority - 1].bound.interval.latest;
    periods.max = clocks.front().bound.periods.max;
    for (const LeasedBound& clock : clocks.first(majority)) {
        periods.max.seconds = std::max(periods.max.seconds, clock.bound.periods.max.seconds);
        median.until = std::min(median.until, clock.until);
    }
    return median;
}

}  // namespace meshclock
