// SPDX-License-Identifier: MIT OR GPL-2.0
#include "daemon/pace.hpp"

#include <map>

#include "catch.hpp"
#include "daemon/reply_lag.hpp"

namespace meshclock {
namespace {

using Next = Pace::Next;

/// How often each step follows, in 1,000 batches after as many to settle.
std::map<Next, int> steps_for(std::size_t batch, double per_second) {
    Pace pace;
    std::map<Next, int> steps;
    for (int i = 0; i < 2000; ++i) {
        const Next next = pace.after(batch, i * static_cast<double>(batch) / per_second);
        steps[next] += i >= 1000 ? 1 : 0;
    }
    return steps;
}

TEST_CASE("a listener pauses only under load, and only where that gathers requests") {
    CHECK(steps_for(30, 5000)[Next::poll] == 1000);
    CHECK(steps_for(30, 100'000)[Next::pause] == 1000);
    CHECK(steps_for(1, 50'000)[Next::receive] > 990);
    CHECK(steps_for(ReceiveBatch::kCapacity, 200'000)[Next::receive] == 1000);
}

TEST_CASE("the lag of replies sent together is learnt, and one preemption hardly moves it") {
    ReplyLag lag;
    for (int i = 0; i < 200; ++i) {
        lag.learn(4, 400, 8000);
    }
    CHECK(lag.of(0, 4) == 400 + 1000);
    CHECK(lag.of(3, 4) == 400 + 7000);
    lag.learn(4, 400, 8'000'000);
    CHECK(lag.of(3, 4) < 8000);
}

}  // namespace
}  // namespace meshclock
