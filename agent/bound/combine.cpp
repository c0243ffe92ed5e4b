// SPDX-License-Identifier: MIT OR GPL-2.0
#include "bound/combine.hpp"

#include <algorithm>
#include <functional>

namespace meshclock {
namespace {

template <typename Order, typename Field>
auto ranked(std::span<Bound> bounds, std::size_t rank, Order order, Field field) {
    std::ranges::nth_element(bounds, bounds.begin() + static_cast<std::ptrdiff_t>(rank), order,
                             field);
    return field(bounds[rank]);
}

}  // namespace

// What a group shares begins at the lower end of one of its members, and ends at the upper end of
// one.
Agreement find_agreement(std::span<const Interval> intervals) {
    if (intervals.empty()) {
        return {};
    }
    // Nearly always they all agree, which takes one pass to see.
    const Interval shared{std::ranges::max(intervals, {}, &Interval::earliest).earliest,
                          std::ranges::min(intervals, {}, &Interval::latest).latest};
    if (shared.earliest <= shared.latest) {
        return {intervals.size(), shared};
    }
    Agreement best;
    for (const Interval& member : intervals) {
        for (const Timestamp end : {member.earliest, member.latest}) {
            const std::size_t size = std::ranges::count_if(
                intervals, [&](const Interval& any) { return any.contains(end); });
            if (size > best.size) {
                best = {size, {end, end}};
            } else if (size == best.size) {
                best.interval = {std::min(best.interval.earliest, end),
                                 std::max(best.interval.latest, end)};
            }
        }
    }
    return best;
}

Bound tolerant_bound(std::span<const Bound> bounds, std::size_t liars, Cycles now) {
    std::vector<Bound> all;
    all.reserve(bounds.size());
    for (const Bound& bound : bounds) {
        all.push_back({now, bound.at(now), bound.periods});
    }
    const auto slowest = [](const Bound& bound) { return bound.periods.min.seconds; };
    const auto fastest = [](const Bound& bound) { return bound.periods.max.seconds; };
    Bound result{
        now,
        {ranked(all, liars, std::greater{}, [](const Bound& b) { return b.interval.earliest; }),
         ranked(all, liars, std::less{}, [](const Bound& b) { return b.interval.latest; })},
        {{ranked(all, liars, std::greater{}, slowest)},
         {ranked(all, liars, std::less{}, fastest)}}};
    // If they disagree on the rate, any may be the one that is right.
    if (result.periods.min.seconds > result.periods.max.seconds) {
        result.periods = {{ranked(all, 0, std::less{}, slowest)},
                          {ranked(all, 0, std::greater{}, fastest)}};
    }
    return result;
}

}  // namespace meshclock
