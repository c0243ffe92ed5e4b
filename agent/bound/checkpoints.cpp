// SPDX-License-Identifier: MIT OR GPL-2.0
#include "bound/checkpoints.hpp"

#include <algorithm>
#include <bit>
#include <utility>

namespace meshclock {
namespace {

// Seconds.
constexpr double kLife = 4 * 3600;
constexpr double kSpacing = 1800;

}  // namespace

Checkpoints::Limits Checkpoints::add(const Exchange& limits) {
    const Limits measured = measure(limits);
    keep(limits);
    return measured;
}

Checkpoints::Limits Checkpoints::measure(const Exchange& limits) const {
    PeriodRange first{{nominal_.seconds * (1 - tolerance_)}, {nominal_.seconds * (1 + tolerance_)}};
    PeriodRange second = first;
    unsigned used = 0;
    for (const Exchange& old : kept_) {
        if (limits.sent <= old.received) {
            continue;
        }
        const double least = to_seconds(limits.remote_sent - old.remote_received) /
                             static_cast<double>(limits.received - old.sent);
        const double most = to_seconds(limits.remote_received - old.remote_sent) /
                            static_cast<double>(limits.sent - old.received);
        second = {{std::clamp(least, second.min.seconds, first.min.seconds)},
                  {std::clamp(most, first.max.seconds, second.max.seconds)}};
        first = {{std::max(first.min.seconds, least)}, {std::min(first.max.seconds, most)}};
        ++used;
    }
    return {first, used > 1 ? second : first};
}

// Dense at first, so that a slow first exchange does not hold the range open.
void Checkpoints::keep(const Exchange& limits) {
    if (std::exchange(last_sent_, limits.sent) == limits.sent && count_ > 0) {
        if (kept_.back().sent == limits.sent) {
            kept_.back() = limits;
        }
        return;
    }
    const auto age = [&](const Exchange& old) { return nominal_.between(old.sent, limits.sent); };
    std::erase_if(kept_, [&](const Exchange& old) { return age(old) > kLife; });
    ++count_;
    if (kept_.empty() || std::has_single_bit(count_) || age(kept_.back()) > kSpacing) {
        kept_.push_back(limits);
    }
}

}  // namespace meshclock
