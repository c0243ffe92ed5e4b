// SPDX-License-Identifier: MIT OR GPL-2.0
#include "clock/error_claim.hpp"

#include <meshclock/formula.h>

#include "catch.hpp"
#include "clock/raw_timescale.hpp"
#include "daemon/services/chrony_protocol.hpp"

namespace {

using namespace meshclock;

const Timestamp kClaimedAt = from_unix_ns(1'800'000'000'000'000'000);

/// A counter of 1 GHz that may be 15 ppm off, and a bound of 100 us.
meshclock_formula claimed_formula() {
    meshclock_update update{};
    update.status = MESHCLOCK_SYNCHRONIZED;
    update.time_ns = unix_ns(kClaimedAt);
    update.earliest_ns = unix_ns(kClaimedAt - 100us);
    update.latest_ns = unix_ns(kClaimedAt + 100us);
    update.period = to_fixed(Period{1e-9});
    update.min_period = to_fixed(Period{1e-9 * (1 - 15e-6)});
    update.max_period = to_fixed(Period{1e-9 * (1 + 15e-6)});
    update.fresh_cycles = 30'000'000'000;
    const meshclock_formula none{};
    meshclock_formula formula{};
    meshclock_formula_next(&formula, &none, &update, 0);
    return formula;
}

TEST_CASE("a claim covers a slewed clock for its whole lifetime, whenever the slew ends") {
    const meshclock_formula formula = claimed_formula();
    for (const auto& [offset, slew] :
         {std::pair<Duration, double>{0s, 0}, {-5s, 0.08}, {2ms, -1e-4}, {2ms, 1e-4}}) {
        const Period slewed{1e-9 * (1 + slew)};
        const ErrorClaim claim = claim_error(formula,
                                             {Cycles{},
                                              kClaimedAt + offset,
                                              {std::min(slewed.seconds, 1e-9)},
                                              {std::max(slewed.seconds, 1e-9)}},
                                             5, std::nullopt);
        CHECK(claim.error <= std::chrono::abs(offset) + 101us);
        for (const double slew_ends : {0.0, 10.0, 1e9}) {
            for (const double counted : {0.0, 1.0, 100.0, 900.0}) {
                const double elapsed = counted + slew * std::min(counted, slew_ends);
                const auto counter = static_cast<std::uint64_t>(counted * 1e9);
                const Timestamp clock = kClaimedAt + offset + from_seconds(elapsed);
                const Duration error = claim.error + from_seconds(claim.drift * elapsed) + 2ns;
                CAPTURE(slew, slew_ends, counted);
                CHECK(unix_ns(clock - error) <= meshclock_uniform_earliest_at(&formula, counter));
                CHECK(unix_ns(clock + error) >= meshclock_uniform_latest_at(&formula, counter));
            }
        }
    }
}

TEST_CASE("a claim ends before a leap second, or else allows for it") {
    const auto claim = [](double to_leap) {
        return claim_error(claimed_formula(), {Cycles{}, kClaimedAt, {1e-9}, {1e-9}}, 5, to_leap);
    };
    CHECK(claim(100).lifetime < 100);
    CHECK(claim(100).error < 1ms);
    CHECK(claim(4).error > 1s);
    CHECK(claim(-1).error > 1s);
    CHECK(claim(-3).error < 1ms);
}

TEST_CASE("chrony's numbers keep 24 bits at any size and sign") {
    for (const double value : {0.0, 1.0, -1.0, 0.99999999, 1e-9, -7.654321, 0x1p32}) {
        const auto bits = static_cast<std::int32_t>(chrony::to_float(value));
        const auto coefficient = static_cast<std::int32_t>(chrony::to_float(value) << 7U) / 128;
        const int exponent = (bits - (bits & 0x1ffffff)) / 0x2000000;
        CHECK(std::abs(std::ldexp(coefficient, exponent - 25) - value) <=
              std::abs(value) * 0x1p-24);
    }
}

}  // namespace
