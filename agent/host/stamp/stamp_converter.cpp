// SPDX-License-Identifier: MIT OR GPL-2.0
#include "host/stamp/stamp_converter.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace meshclock {
namespace {

constexpr std::size_t kMaxPairs = 64;
// Rounding in the reading of the origin.
constexpr Duration kOriginTolerance = 4ns;
// Another program may change the frequency between two pairs; the harm grows with a stamp's age.
constexpr Duration kMaxAge = 1s;

// The kernel lets a clock run 10% fast or slow. A change under a thousandth moves a stamp by less
// than the packet's way through the kernel takes.
constexpr double kLargestChange = 0.2;
constexpr double kLeastChange = 1e-3;
// Two readings, each rounded to a nanosecond, of a counter of up to 5 GHz.
constexpr double kRoundingCounts = 10;

double counts_between(const ClockPair& first, const ClockPair& last) {
    return static_cast<double>(last.middle() - first.middle());
}

/// The counts that a change of frequency added between the last two pairs, or took away.
double unexplained_counts(const ClockPair& first, const ClockPair& second, const ClockPair& third) {
    if (second.time == first.time) {
        return 0;
    }
    const double scale =
        to_seconds(third.time - second.time) / to_seconds(second.time - first.time);
    const double counts = counts_between(second, third);
    const auto width = static_cast<double>(std::max(
        {first.after - first.before, second.after - second.before, third.after - third.before}));
    const double gap = std::abs(counts - scale * counts_between(first, second));
    return gap > (width + kRoundingCounts) * (1 + scale) + kLeastChange * counts ? gap : 0;
}

}  // namespace

bool StampConverter::add(const ClockPair& pair, Duration origin) {
    const Duration step = origin - std::exchange(origin_, origin);
    if (std::chrono::abs(step) > kOriginTolerance ||
        (!pairs_.empty() && pair.time < pairs_.back().time)) {
        // The step may even have come between this pair and the reading of the origin.
        pairs_.clear();
        return false;
    }
    const std::size_t count = pairs_.size();
    pairs_.push_back(
        {pair, count < 2 ? 0 : unexplained_counts(pairs_[count - 2], pairs_[count - 1], pair)});
    if (pairs_.size() > kMaxPairs) {
        pairs_.pop_front();
    }
    return true;
}

std::optional<Cycles> StampConverter::convert(Timestamp stamp, Direction direction) const {
    // From the end: nearly every stamp lies between the last two pairs.
    const auto later = std::find_if(pairs_.rbegin(), pairs_.rend(), [stamp](const ClockPair& pair) {
                           return pair.time < stamp;
                       }).base();
    if (later == pairs_.end() || later->time - stamp > kMaxAge) {
        return std::nullopt;
    }
    const auto edge = direction == Direction::sent ? &ClockPair::before : &ClockPair::after;
    if (later->time == stamp) {
        return (*later).*edge;
    }
    if (later == pairs_.begin()) {
        return std::nullopt;
    }
    const ClockPair& earlier = *std::prev(later);
    const double age = static_cast<double>((*later).*edge - earlier.*edge) *
                       to_seconds(later->time - stamp) / to_seconds(later->time - earlier.time);
    const double doubt = std::min(later->unexplained, kLargestChange * age);
    const double rounded =
        direction == Direction::sent ? std::ceil(age + doubt) : std::floor(age - doubt);
    return ((*later).*edge).plus(-static_cast<std::int64_t>(rounded));
}

}  // namespace meshclock
