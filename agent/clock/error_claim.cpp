// SPDX-License-Identifier: MIT OR GPL-2.0
#include "clock/error_claim.hpp"

#include <meshclock/formula.h>

#include <algorithm>

namespace meshclock {
namespace {

// What ClockBound's own daemon gives.
constexpr double kUsualLifetime = 1000;
// The clock and true time may leap this far apart.
constexpr double kLeapBlur = 2;

}  // namespace

// The distance to the far end of the bound is convex in time, so its chord stays above it.
ErrorClaim claim_error(const meshclock_formula& formula, const ClaimedClock& clock,
                       double least_lifetime, std::optional<double> to_leap) {
    ErrorClaim claim{.lifetime = kUsualLifetime};
    if (formula.fleet_id != 0) {
        // After its lease the bound grows a hundred times as fast, which would widen every reading.
        claim.lifetime =
            clock.shortest.between(clock.now, Cycles{formula.anchor + formula.fresh_cycles});
    }
    const bool leap_ahead = to_leap && *to_leap > -kLeapBlur;
    claim.lifetime =
        std::clamp(leap_ahead ? std::min(claim.lifetime, *to_leap - kLeapBlur) : claim.lifetime,
                   least_lifetime, kUsualLifetime);

    const Duration leapt{meshclock_time_at(&formula, clock.now.count) -
                         meshclock_uniform_at(&formula, clock.now.count)};
    const auto distance = [&](Period period, double seconds) {
        const std::uint64_t then = period.after(clock.now, seconds).count;
        const Timestamp time = clock.time + from_seconds(seconds) - leapt;
        return std::max(time - from_unix_ns(meshclock_uniform_earliest_at(&formula, then)),
                        from_unix_ns(meshclock_uniform_latest_at(&formula, then)) - time);
    };
    claim.error = distance(clock.shortest, 0);
    const Duration last = std::max({claim.error, distance(clock.shortest, claim.lifetime),
                                    distance(clock.longest, claim.lifetime)});
    claim.drift = to_seconds(last - claim.error) / claim.lifetime;
    if (leap_ahead && *to_leap - kLeapBlur < claim.lifetime) {
        claim.error += 1s;
    }
    return claim;
}

}  // namespace meshclock
