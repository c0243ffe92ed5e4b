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

// Every largest group shares the lower end of one of its members.
std::size_t group_at(const Interval& member, std::span<const Interval> intervals) {
    return std::ranges::count_if(
        intervals, [&](const Interval& other) { return other.contains(member.earliest); });
}

}  // namespace

std::size_t largest_group(std::span<const Interval> intervals) {
    std::size_t largest = 0;
    for (const Interval& member : intervals) {
        largest = std::max(largest, group_at(member, intervals));
    }
    return largest;
}

std::vector<bool> check_sources(std::span<const Interval> intervals) {
    const std::size_t largest = largest_group(intervals);
    std::vector<bool> believed(intervals.size(), largest == intervals.size());
    if (largest == intervals.size() || 2 * largest <= intervals.size()) {
        return believed;
    }
    for (const Interval& member : intervals) {
        if (group_at(member, intervals) == largest) {
            for (std::size_t i = 0; i < intervals.size(); ++i) {
                believed[i] = believed[i] || intervals[i].contains(member.earliest);
            }
        }
    }
    return believed;
}

Bound tolerant_bound(std::span<const Bound* const> bounds, std::size_t liars, Cycles now) {
    std::vector<Bound> all;
    all.reserve(bounds.size());
    for (const Bound* bound : bounds) {
        all.push_back({now, bound->at(now), bound->periods});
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
