// SPDX-License-Identifier: MIT OR GPL-2.0
#include "clock/pulse.hpp"

#include "catch.hpp"

namespace meshclock {

TEST_CASE("a pulse is numbered only where one second fits") {
    const Timestamp second{1'800'000'000s};
    const auto number = [&](Duration earliest, Duration latest) {
        return second_of_pulse({second + earliest, second + latest});
    };
    CHECK(number(-1us, 1us) == second);
    CHECK(number(-450ms, 50ms) == second);
    CHECK(number(90ms, 590ms) == second);
    CHECK(number(700ms, 950ms) == second + 1s);
    CHECK(!number(200ms, 700ms));
    CHECK(!number(-400ms, 400ms));
    CHECK(!number(-1h, 1h));
}

TEST_CASE("of both edges, the one after the pause starts the pulse") {
    CHECK(starts_pulse(900ms, 100ms));
    CHECK(!starts_pulse(100ms, 100ms));
    CHECK(starts_pulse(200ms, 800ms));
    CHECK(!starts_pulse(1s, 100ms));  // An edge was lost, so this could be either.
    CHECK(!starts_pulse(1s, 1ms));
}

}  // namespace meshclock
