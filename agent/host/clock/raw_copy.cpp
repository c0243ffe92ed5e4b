// SPDX-License-Identifier: MIT OR GPL-2.0
#include "host/clock/raw_copy.hpp"

#include <meshclock/formula.h>

#include <algorithm>
#include <cmath>

namespace meshclock {

meshclock_update on_monotonic_raw(const meshclock_update& update, const ClockPair& first,
                                  const ClockPair& now) {
    meshclock_update copy = update;
    copy.counter = MESHCLOCK_COUNTER_MONOTONIC_RAW;
    if (update.status == MESHCLOCK_UNSYNCHRONIZED) {
        return copy;
    }
    const auto since_anchor = [&update](Cycles counter) { return counter - Cycles{update.anchor}; };
    copy.anchor = static_cast<__u64>(unix_ns(now.time));
    copy.time_ns =
        meshclock_project(update.time_ns, since_anchor(now.middle()), update.period, update.period);
    // The clock's reading is rounded down, by less than 1 ns.
    copy.earliest_ns = meshclock_project(update.earliest_ns - 2, since_anchor(now.before),
                                         update.min_period, update.max_period);
    copy.latest_ns = meshclock_project(update.latest_ns + 2, since_anchor(now.after),
                                       update.max_period, update.min_period);

    const auto raw_ns = static_cast<double>((now.time - first.time).count());
    const double cycles_per_ns = static_cast<double>(now.middle() - first.middle()) / raw_ns;
    const double fewest = static_cast<double>(now.before - first.after) / (raw_ns + 2);
    const double most = static_cast<double>(now.after - first.before) / (raw_ns - 2);
    const auto scaled = [](__u64 value, double factor) {
        return static_cast<__u64>(std::clamp(static_cast<double>(value) * factor, 0.0, 0x1p62));
    };
    copy.min_period = scaled(update.min_period, fewest);
    copy.max_period = scaled(update.max_period, most);
    copy.period = scaled(update.period, cycles_per_ns);
    copy.nominal_period = 1ULL << MESHCLOCK_PERIOD_SHIFT;
    const auto aged = static_cast<__u64>(std::max<std::int64_t>(since_anchor(now.middle()), 0));
    copy.fresh_cycles =
        scaled(update.fresh_cycles - std::min(update.fresh_cycles, aged), 1 / cycles_per_ns);
    copy.slew_shift = static_cast<__u32>(std::clamp<long>(
        update.slew_shift - std::lround(std::log2(cycles_per_ns)), 0, MESHCLOCK_MAX_SLEW_SHIFT));
    return copy;
}

}  // namespace meshclock
