// SPDX-License-Identifier: MIT OR GPL-2.0
#include "bound/bound.hpp"

#include <algorithm>

namespace meshclock {

Interval Bound::at(Cycles counter) const {
    const double least = periods.min.between(anchor, counter) * 1e9;
    const double most = periods.max.between(anchor, counter) * 1e9;
    return {interval.earliest + Duration{std::llround(std::floor(std::min(least, most)))},
            interval.latest + Duration{std::llround(std::ceil(std::max(least, most)))}};
}

PeriodRange hull(const PeriodRange& a, const PeriodRange& b) {
    return {{std::min(a.min.seconds, b.min.seconds)}, {std::max(a.max.seconds, b.max.seconds)}};
}

std::optional<Bound> intersect(const Bound& a, const Bound& b, Cycles now) {
    const Interval first = a.at(now);
    const Interval second = b.at(now);
    if (!first.overlaps(second)) {
        return std::nullopt;
    }
    const auto [slowest, low] = std::minmax(a.periods.min.seconds, b.periods.min.seconds);
    const auto [high, fastest] = std::minmax(a.periods.max.seconds, b.periods.max.seconds);
    // If the two disagree on the rate, either may be the one that is right.
    const PeriodRange periods =
        low <= high ? PeriodRange{{low}, {high}} : PeriodRange{{slowest}, {fastest}};
    return Bound{now,
                 {std::max(first.earliest, second.earliest), std::min(first.latest, second.latest)},
                 periods};
}

Bound hull(const Bound& a, const Bound& b, Cycles now) {
    const Interval first = a.at(now);
    const Interval second = b.at(now);
    return {now,
            {std::min(first.earliest, second.earliest), std::max(first.latest, second.latest)},
            hull(a.periods, b.periods)};
}

}  // namespace meshclock
