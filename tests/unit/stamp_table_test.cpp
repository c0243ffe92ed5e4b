// SPDX-License-Identifier: MIT OR GPL-2.0
#include "host/stamp/stamp_table.hpp"

#include <cstring>

#include "catch.hpp"

namespace meshclock {
namespace {

PacketKey key(Direction direction, std::uint64_t transmit) {
    PacketKey result{direction};
    std::memcpy(&result.fields[16], &transmit, sizeof transmit);
    return result;
}

const PacketKey kSent = key(Direction::sent, 1);
const PacketKey kReceived = key(Direction::received, 1);

}  // namespace

TEST_CASE("a driver stamp is given once, to its own packet and direction") {
    StampTable table;
    table.put(kSent, Cycles{10}, 0s);
    table.put(kReceived, Cycles{20}, 0s);
    CHECK_FALSE(table.take(key(Direction::sent, 2), 0s));
    CHECK(table.take(kSent, 0s) == Cycles{10});
    CHECK(table.take(kReceived, 0s) == Cycles{20});
    CHECK_FALSE(table.take(kReceived, 0s));
}

TEST_CASE("copies of a packet get the earliest departure and the latest arrival") {
    StampTable table;
    for (const Cycles stamp : {Cycles{20}, Cycles{10}, Cycles{30}, Cycles{25}}) {
        table.put(kSent, stamp, 0s);
        table.put(kReceived, stamp, 0s);
    }
    CHECK(table.take(kSent, 0s) == Cycles{10});
    CHECK(table.take(kReceived, 0s) == Cycles{30});
}

TEST_CASE("an arrival that may be an earlier copy's is withheld") {
    StampTable table;
    table.put(kSent, Cycles{10}, 0s);
    table.put(kReceived, Cycles{20}, 0s);
    SECTION("when it is old") {
        CHECK_FALSE(table.take(kReceived, 2s));
    }
    SECTION("when stamps have been lost") {
        table.forget_received();
        CHECK_FALSE(table.take(kReceived, 0s));
    }
    CHECK(table.take(kSent, 2s) == Cycles{10});
}

TEST_CASE("driver stamps that nobody takes are pushed out, and never mixed up") {
    constexpr std::uint64_t kPackets = 20'000;
    StampTable table;
    for (std::uint64_t i = 0; i < kPackets; ++i) {
        table.put(key(Direction::received, i), Cycles{i}, 0s);
    }
    CHECK(table.take(key(Direction::received, kPackets - 1), 0s) == Cycles{kPackets - 1});
    int kept = 0;
    int wrong = 0;
    for (std::uint64_t i = 0; i < kPackets; ++i) {
        if (const auto stamp = table.take(key(Direction::received, i), 0s)) {
            ++kept;
            wrong += stamp->count != i ? 1 : 0;
        }
    }
    CHECK(kept < 2048);
    CHECK(wrong == 0);
}

}  // namespace meshclock
