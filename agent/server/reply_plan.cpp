// SPDX-License-Identifier: MIT OR GPL-2.0
#include "server/reply_plan.hpp"

#include <algorithm>

namespace meshclock {
namespace {

// The formula's own roundings come to less than this.
constexpr Duration kCrookedness = 4ns;
// Added to the error, for a bend that hides between two of the points that are checked.
constexpr Duration kLineMargin = 4 * kCrookedness;
// A larger one would not fit the root delay's field.
constexpr Duration kLargestPlannedError = 30'000s;

struct Point {
    ntp::Packet reply;
    Timestamp time;
    Timestamp limit;
};

Point point_at(Cycles at, const Snapshot& node) {
    const ReplyTimes times{{at, StampSource::bpf}, at};
    const Served served = served_at(times, node.leaps.mode(), node.clock);
    return {make_reply({}, times, node), served.sent, served.sent + served.error + kLineMargin};
}

/// A single bend shows in the middle, and the two bends of a leap second show at a quarter.
bool is_straight(Cycles start, std::int64_t cycles, const Snapshot& node) {
    const Point first = point_at(start, node);
    const Point last = point_at(start.plus(cycles), node);
    const auto is_on_line = [&](std::int64_t part) {
        const Point between = point_at(start.plus(part), node);
        const double share = static_cast<double>(part) / static_cast<double>(cycles);
        return std::ranges::all_of(std::array{&Point::time, &Point::limit}, [&](auto value) {
            const Duration rise = from_seconds(share * to_seconds(last.*value - first.*value));
            return last.*value >= first.*value &&
                   std::chrono::abs(between.*value - first.*value - rise) <= kCrookedness;
        });
    };
    return last.reply.leap == first.reply.leap && last.limit - last.time < kLargestPlannedError &&
           is_on_line(cycles / 2) && is_on_line(cycles / 4);
}

std::int64_t straight_length(Cycles start, std::int64_t most, const Snapshot& node) {
    std::int64_t good = 0;
    for (std::int64_t trial = most, bad = most + 1; trial > good; trial = (good + bad) / 2) {
        (is_straight(start, trial, node) ? good : bad) = trial;
    }
    return good;
}

serve_line line_through(Timestamp first, Timestamp last, std::int64_t cycles) {
    const std::uint64_t origin = ntp::to_wire(first).bits;
    const meshclock_u128 rise = ntp::to_wire(last).bits - origin;
    return {origin, static_cast<std::uint64_t>((rise << 32U) / cycles)};
}

}  // namespace

void plan_replies(serve_plan& plan, Cycles now, const Snapshot& node) {
    std::ranges::fill(plan.stretches, serve_stretch{});
    if (!node.solution || node.solution->route.local) {
        return;
    }
    const Cycles end = node.self.config.nominal_period.after(now, kPlanSeconds);
    Cycles start = now;
    for (serve_stretch& stretch : plan.stretches) {
        const std::int64_t cycles = straight_length(start, end - start, node);
        if (cycles > 0) {
            const Point first = point_at(start, node);
            const Point last = point_at(start.plus(cycles), node);
            stretch = {start.count,
                       static_cast<__u64>(cycles),
                       line_through(first.time, last.time, cycles),
                       line_through(first.limit, last.limit, cycles),
                       last.reply.reference.bits,
                       ntp::to_short(node.solution->time.error),
                       first.reply.reference_id,
                       first.reply.leap,
                       first.reply.stratum,
                       first.reply.precision};
        }
        start = start.plus(cycles + 1);
    }
}

}  // namespace meshclock
