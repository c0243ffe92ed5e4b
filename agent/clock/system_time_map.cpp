// SPDX-License-Identifier: MIT OR GPL-2.0
#include "clock/system_time_map.hpp"

#include <algorithm>
#include <limits>
#include <utility>

namespace meshclock {
namespace {

constexpr Duration kOriginRounding = 4ns;
// Between readings that are closer than this, their noise would swamp the clock's rate.
constexpr Duration kLeastSpacing = 20ms;

}  // namespace

void SystemTimeMap::add(const PhcReading& reading, Duration origin) {
    Point point{reading.before.plus((reading.after - reading.before) / 2), reading.time,
                nominal_.between(reading.before, reading.after),
                std::numeric_limits<double>::infinity()};
    const Duration step = origin - std::exchange(origin_, origin).value_or(origin);
    if (std::chrono::abs(step) > kOriginRounding ||
        (!points_.empty() && point.time < points_.back().time)) {
        points_.clear();
        stepped_ = point.at;
        return;  // The step may have come between the reading and its origin.
    }
    if (points_.size() >= 2 && points_.back().time - points_.end()[-2].time < kLeastSpacing) {
        points_.pop_back();
    }
    if (points_.size() >= 2) {
        const Point& older = points_.end()[-2];
        const Point& last = points_.back();
        const double reach =
            to_seconds(point.time - last.time) / to_seconds(last.time - older.time);
        point.surprise = std::abs(nominal_.between(last.at, point.at) -
                                  reach * nominal_.between(older.at, last.at));
    }
    points_.push_back(point);
    while (points_.size() > 2 && point.time - points_[1].time > kMaxAge) {
        points_.pop_front();
    }
}

// A change of rate between two readings bends the clock away from the chord between them by less
// than it moves the second reading.
std::optional<SystemTimeMap::Moment> SystemTimeMap::locate(Timestamp time) const {
    const auto later = std::find_if(points_.begin(), points_.end(),
                                    [time](const Point& point) { return point.time >= time; });
    if (later == points_.end() || later == points_.begin() || std::isinf(later->surprise) ||
        points_.back().time - time > kMaxAge) {
        return std::nullopt;
    }
    // After a step back, a time from before it can look like one from after it.
    if (stepped_ && nominal_.between(*stepped_, points_.back().at) < to_seconds(kMaxAge)) {
        return std::nullopt;
    }
    const Point& earlier = *std::prev(later);
    const double share = to_seconds(time - earlier.time) / to_seconds(later->time - earlier.time);
    return Moment{nominal_.after(earlier.at, share * nominal_.between(earlier.at, later->at)),
                  from_seconds(later->surprise + std::max(earlier.width, later->width)) + 1ns};
}

}  // namespace meshclock
