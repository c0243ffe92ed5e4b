// SPDX-License-Identifier: MIT OR GPL-2.0
// How many replies one client gets.
#include "sealed_pair.hpp"

namespace meshclock::sealed {

TEST_CASE("a flood in a client's name is thinned, and costs its sealed requests nothing") {
    const Authentication way = any_way();
    Pair pair(way, {{kClient.address}, {kElsewhere.address}});
    pair.server.set_security({.keys = keys(), .rate_limit = 10});
    const Buffer plain = bytes_of({.transmit = {1}});
    int answered = 0;
    for (int round = 0; round < 8; ++round) {
        const Buffer request = pair.request();
        for (int i = 0; i < 200; ++i) {
            answered += pair.ask(plain).empty() ? 0 : 1;
        }
        CHECK(pair.take(pair.ask(request)));
        CHECK_FALSE(pair.ask(plain, kElsewhere).empty());
    }
    CHECK(answered == Approx(8 * (10 + 190 / 4.0)).epsilon(0.15));
    CHECK(pair.server_counts().rate_limited == 1600U - answered);
}

TEST_CASE("the rate limit takes an IPv6 /64 as one client, and a crowd does not reset it") {
    auth::RateLimiter limiter(10, 10, {1e-9}, std::mt19937_64{1});
    Address address{{0x20, 0x01, 0x0d, 0xb8}};
    int admitted = 0;
    for (address.bytes[8] = 0; address.bytes[8] < 100; ++address.bytes[8]) {
        admitted += limiter.admits(address, 0, {}) ? 1 : 0;
    }
    CHECK(admitted == 10);
    for (std::uint32_t i = 0; i < 50'000; ++i) {
        admitted += limiter.admits(Address::v4(i), 0, {}) ? 1 : 0;
    }
    CHECK(admitted == 50'010);
    CHECK_FALSE(limiter.admits(address, 0, {}));
    CHECK(limiter.admits(address, 0, {100'000'000}));
    CHECK_FALSE(limiter.admits(address, 0, {100'000'000}));
    address.bytes[7] = 1;
    CHECK(limiter.admits(address, 0, {100'000'000}));
}

}  // namespace meshclock::sealed
