// SPDX-License-Identifier: MIT OR GPL-2.0
// The bound, routes, the solver's step, and the published formula.
#include <meshclock/formula.h>

#include <random>

#include "bound/link_bound.hpp"
#include "catch.hpp"
#include "clock/published_clock.hpp"
#include "mesh/route.hpp"
#include "mesh/split.hpp"

using namespace meshclock;

namespace {

constexpr Period kNominal{1e-9};
constexpr Timestamp kEpoch{1'800'000'000s};

/// A counter that runs `skew` fast, read at true time `t`.
Cycles counter(double t, double skew = 0) {
    return kNominal.after({}, t * (1 + skew));
}

Timestamp truth(double t) {
    return kEpoch + from_seconds(t);
}

Exchange exchange(double t, double out, double back, double skew = 0) {
    return {counter(t, skew), truth(t + out) + 1ns, truth(t + out) - 1ns,
            counter(t + out + back, skew)};
}

ClockTarget target(double t, double error) {
    const Timestamp time = truth(t + error);
    return {.line = {counter(t), time, kNominal},
            .bound = {counter(t), {time - 1ms, time + 1ms}, {{0.9999e-9}, {1.0001e-9}}},
            .status = MESHCLOCK_SYNCHRONIZED,
            .fresh_until = counter(t + 8),
            .poll = 1};
}

}  // namespace

TEST_CASE("the bound holds the truth on a wholly one-sided path, and for a day after") {
    const double skew = GENERATE(-480e-6, 0.0, 70e-6);
    const double out = GENERATE(0.0, 0.01);
    LinkBound link(kNominal, 15e-6);
    for (int t = 0; t < 30000; t += 100) {
        REQUIRE(link.add(exchange(t, out, 0.01 - out, skew)));
        REQUIRE(link.bound().value().at(counter(t + 99, skew)).contains(truth(t + 99)));
    }
    const Interval later = link.bound().value().at(counter(116300, skew));
    CHECK(later.contains(truth(116300)));
    CHECK(later.half_width() == Approx(86400 * 15e-6).epsilon(0.1));
}

TEST_CASE("the bound takes each direction's quickest packet") {
    LinkBound link(kNominal, 15e-6);
    link.add(exchange(0, 0.001, 0.05));
    link.add(exchange(0.1, 0.05, 0.001));
    CHECK(link.bound().value().interval.half_width() < 0.0011);
}

TEST_CASE("a contradicted bound gives way to the new time or rate") {
    LinkBound link(kNominal, 15e-6);
    link.add(exchange(0, 1e-4, 1e-4, 0.02));
    CHECK_FALSE(link.add(exchange(1, 1e-4, 1e-4, 0.02)));
    for (int t = 2; t < 8; ++t) {
        link.add(exchange(t, 1e-4, 1e-4, 0.02));
    }
    CHECK(link.add(exchange(8, 1e-4, 1e-4, 0.02)));
    CHECK(link.bound().value().at(counter(100, 0.02)).contains(truth(100)));
}

TEST_CASE("a false exchange that fits leaves the bound after eight true ones") {
    LinkBound link(kNominal, 15e-6);
    for (int i = 0; i < 110; ++i) {
        Exchange next = exchange(i * 0.25, 0.01, 0.01);
        const Duration lie = i == 100 ? 12ms : 0ms;
        next.remote_received += lie;
        next.remote_sent += lie;
        REQUIRE(link.add(next));
    }
    CHECK(link.bound().value().at(counter(27.5)).contains(truth(27.5)));
}

TEST_CASE("a source that was wrong for one exchange does not leave a false rate behind") {
    LinkBound link(kNominal, 15e-6);
    for (int t = 0; t < 40; ++t) {
        Exchange next = exchange(t, 0.004, 0.004);
        const Duration slip = t == 20 ? -40ms : 0ms;
        next.remote_received += slip;
        next.remote_sent += slip;
        link.add(next);
        CHECK((t == 20 || link.bound().value().at(counter(t + 1)).contains(truth(t + 1))));
    }
}

TEST_CASE("after a doubt the bound allows any rate, and a new rate is still a contradiction") {
    LinkBound link(kNominal, 15e-6);
    for (int t = 0; t < 20; ++t) {
        link.add(exchange(t, 0.001, 0.001));
    }
    link.doubt();
    CHECK(link.add(exchange(20, 0.001, 0.001)));
    CHECK(link.bound().value().at(counter(21.02)).contains(truth(21)));
    Exchange late = exchange(21, 0.001, 0.001);
    late.sent = counter(21.02);
    late.received = counter(21.022);
    CHECK_FALSE(link.add(late));
}

TEST_CASE("a longer route is taken only on fresher news") {
    Router router;
    router.announce({kReferenceRoot, 2, counter(10)});
    CHECK(router.feasible({kReferenceRoot, 1, counter(1)}));
    CHECK_FALSE(router.feasible({kReferenceRoot, 2, counter(10)}));
    CHECK(router.feasible({kReferenceRoot, 3, counter(11)}));
    CHECK(router.feasible({77, 3, counter(1)}));
}

TEST_CASE("the published clock steps once, and then never jumps or runs backwards") {
    PublishedClock clock(MESHCLOCK_COUNTER_MONOTONIC_RAW, kNominal);
    CHECK(clock.aim_at(target(0, 0)).value().flags == MESHCLOCK_UPDATE_STEP);
    std::mt19937 random(1);
    for (int t = 1; t < 500; ++t) {
        const double error =
            std::ldexp(random() % 2 == 0 ? 1e-9 : -1e-9, static_cast<int>(random() % 45));
        const Timestamp before = clock.time_at(counter(t));
        REQUIRE(clock.aim_at(target(t, error)).value().flags == 0);
        REQUIRE(clock.time_at(counter(t)) == before);
        REQUIRE(clock.time_at(counter(t + 1)) - before > 900ms);
        REQUIRE(clock.interval_at(counter(t + 0.5)).contains(truth(t + 0.5 + error)));
        // The difference clock takes no part in the corrections.
        REQUIRE(meshclock_difference_at(&clock.formula(), counter(t).count) == t * 1'000'000'000LL);
    }
}

TEST_CASE("a slew ends on its target, and a year without updates overflows nothing") {
    PublishedClock clock(MESHCLOCK_COUNTER_MONOTONIC_RAW, kNominal);
    clock.aim_at(target(0, 0));
    clock.aim_at(target(1, 20e-6));
    CHECK(clock.time_at(counter(1.5)) == truth(1.5) + 20us);
    CHECK(meshclock_status_at(&clock.formula(), counter(8.9).count) == MESHCLOCK_SYNCHRONIZED);
    CHECK(meshclock_status_at(&clock.formula(), counter(9.1).count) == MESHCLOCK_HOLDOVER);
    const double year = 365 * 86400;
    CHECK(to_seconds(clock.time_at(counter(year)) - truth(year)) == Approx(20e-6).margin(1e-8));
    CHECK(clock.interval_at(counter(year)).half_width() == Approx(1e-4 * year).epsilon(1e-3));
}

TEST_CASE("a resumed clock slews, unless it is proved wrong") {
    PublishedClock first(MESHCLOCK_COUNTER_MONOTONIC_RAW, kNominal);
    first.aim_at(target(0, 0));
    const double error = GENERATE(1e-3, 1.0);
    PublishedClock second(MESHCLOCK_COUNTER_MONOTONIC_RAW, kNominal);
    second.resume(first.formula());
    CHECK((second.aim_at(target(5, error)).value().flags == MESHCLOCK_UPDATE_STEP) == (error == 1));
}

TEST_CASE("what a loop misses by is taken for asymmetry only once its links are no longer young") {
    const bool young = GENERATE(false, true);
    constexpr Timestamp kTime{1'800'000'000s};
    const auto link = [&](Duration miss) {
        Neighbour neighbour;
        neighbour.fast = {{}, kTime + miss, {1e-9}};
        neighbour.variance = 1e-12;
        neighbour.round_trip = 20e-3;
        neighbour.upstream = true;
        neighbour.young = young;
        return neighbour;
    };
    const Bound bound{{}, {kTime - 1s, kTime + 1s}, {{0.9e-9}, {1.1e-9}}};
    const double misfit = split_step(std::array{link(-1ms), link(1ms)}, bound, 0).time.misfit;
    CHECK((misfit > 0) == !young);
}
