// SPDX-License-Identifier: MIT OR GPL-2.0
#include "clock/published_clock.hpp"

#include <algorithm>
#include <bit>

#include "clock/raw_timescale.hpp"

namespace meshclock {
namespace {

// A small correction is over early in the poll, so the clock spends little time behind its
// estimate.
constexpr double kSlewsPerPoll = 16;
constexpr double kLongestSmallSlew = 2;
// A larger one keeps to the kernel's customary 500 ppm, unless that would take over 100 s.
constexpr double kGentleSlewRate = 500e-6;
constexpr double kLargeSlewSeconds = 100;
// While the clock is outside its proven bound, the published bound is that much wider.
constexpr double kOutsideSeconds = 10;
// The system clock, which can slew by 10%, must be able to follow.
constexpr double kMaxSlewRate = 0.08;

double slew_seconds(double gap, double outside, double poll) {
    const double rate = std::clamp(std::max(gap / kLargeSlewSeconds, outside / kOutsideSeconds),
                                   kGentleSlewRate, kMaxSlewRate);
    return std::max(gap / rate, std::min(poll / kSlewsPerPoll, kLongestSmallSlew));
}

}  // namespace

void PublishedClock::resume(const meshclock_formula& formula, std::optional<Cycles> now) {
    if (formula.counter == counter_) {
        formula_ = formula;
        // Uniform time starts as UTC, which is past a leap that came while no agent ran.
        const bool leapt = now && meshclock_time_at(&formula, now->count) >= formula.leap_ns;
        lead_ = leapt ? formula.leap * -1s : 0s;
    }
}

meshclock_update PublishedClock::blank_update() const {
    meshclock_update update{};
    update.version = MESHCLOCK_PAGE_VERSION;
    update.flags = flags_;
    update.counter = counter_;
    return update;
}

void PublishedClock::apply(const meshclock_update& update) {
    const meshclock_formula old = formula_;
    meshclock_formula_next(&formula_, &old, &update, update.anchor);
    started_ = update.status != MESHCLOCK_UNSYNCHRONIZED;
}

meshclock_update PublishedClock::withdraw(Cycles now) {
    meshclock_update update = blank_update();
    update.anchor = now.count;
    apply(update);
    return update;
}

// Returns uniform time less the update's. The leap is named until the whole bound is past it.
Duration PublishedClock::describe_leap(const ClockTarget& target, meshclock_update& update) const {
    const auto& [lead, leap] = target.timescale;
    const Bound& bound = target.bound;
    const Timestamp earliest = started_ ? std::min(bound.interval.earliest, time_at(bound.anchor))
                                        : bound.interval.earliest;
    Duration result = lead;
    if (leap && earliest - lead > leap->midnight + 1s) {
        result += leap->length();
    } else if (leap) {
        update.leap = leap->seconds;
        update.leap_ns = unix_ns(leap->midnight);
    }
    if (target.tai) {
        update.tai_offset = static_cast<__s32>((target.tai->lead + result) / 1s);
        update.tai_until_ns = unix_ns(target.tai->until);
    }
    return result;
}

std::optional<meshclock_update> PublishedClock::aim_at(const ClockTarget& target) {
    const Cycles now = target.bound.anchor;
    meshclock_update update = blank_update();
    const Duration lead = describe_leap(target, update);
    const Timestamp current =
        from_unix_ns(meshclock_carry_over(&formula_, now.count, update.leap, update.leap_ns)) +
        lead;
    const Duration moved = current - time_at(now);
    const Interval claimed = interval_at(now);
    const bool step =
        !started_ &&
        (meshclock_holds_at(&formula_, now.count) == 0 ||
         !target.bound.interval.overlaps({claimed.earliest + moved, claimed.latest + moved}));
    const double gap = step ? 0 : std::abs(to_seconds(target.line.time - current));
    const auto& [earliest, latest] = target.bound.interval;
    const double outside = to_seconds(std::max(earliest - current, current - latest));
    const double slew_cycles = std::min(slew_seconds(gap, outside, target.poll) / nominal_.seconds,
                                        std::ldexp(1.0, MESHCLOCK_MAX_SLEW_SHIFT - 1));

    // A slow counter stands still between its cycles: arm64's may for 40 ns. The formula allows 1
    // ns.
    const Duration cycle = nominal_.seconds > 2e-9 ? from_seconds(nominal_.seconds) + 1ns : 0ns;

    update.fleet_id = target.fleet_id;
    update.flags |= step ? MESHCLOCK_UPDATE_STEP : 0;
    update.anchor = now.count;
    update.earliest_ns = unix_ns(earliest - lead - cycle);
    update.latest_ns = unix_ns(latest - lead + cycle);
    update.time_ns =
        std::clamp<__s64>(unix_ns(target.line.time - lead), update.earliest_ns, update.latest_ns);
    update.min_period = to_fixed(target.bound.periods.min);
    update.max_period = to_fixed(target.bound.periods.max);
    update.period = std::clamp(to_fixed(target.line.period), update.min_period, update.max_period);
    update.nominal_period = to_fixed(nominal_);
    update.fresh_cycles = std::max<std::int64_t>(target.fresh_until - now, 0);
    update.estimated_error_ns =
        from_seconds(std::min(target.error, target.bound.interval.half_width())).count();
    update.slew_shift = static_cast<__u32>(std::bit_width(static_cast<std::uint64_t>(slew_cycles)));
    update.status = target.status;
    update.stamps = static_cast<__u32>(target.stamps);
    update.hops = target.hops;
    update.sources = target.sources;
    if (meshclock_update_valid(&update) == 0) {
        return std::nullopt;
    }

    apply(update);
    timescale_ = target.timescale;
    lead_ = lead;
    return update;
}

Timestamp PublishedClock::time_at(Cycles counter) const {
    return from_unix_ns(meshclock_uniform_at(&formula_, counter.count)) + lead_;
}

Interval PublishedClock::interval_at(Cycles counter) const {
    const Timestamp time = time_at(counter);
    return {std::min(time,
                     from_unix_ns(meshclock_uniform_earliest_at(&formula_, counter.count)) + lead_),
            std::max(time,
                     from_unix_ns(meshclock_uniform_latest_at(&formula_, counter.count)) + lead_)};
}

}  // namespace meshclock
