// SPDX-License-Identifier: MIT OR GPL-2.0
#include <random>

#include "catch.hpp"
#include "clock/phc_map.hpp"
#include "host/stamp/nic_control.hpp"
#include "host/stamp/ptp_users.hpp"

namespace meshclock {
namespace {

/// A PHC beside a 2 GHz counter that is about to wrap. Moments are true seconds.
struct MappedPhc {
    static Cycles counter_at(double moment) {
        return Cycles{}.plus(std::llround((moment - 5) * 2e9));
    }

    [[nodiscard]] Timestamp time_at(double moment) const {
        return base + from_seconds((moment - since) * (1 + rate));
    }

    void adjust(double moment, double step, double new_rate) {
        base = time_at(moment) + from_seconds(step);
        since = moment;
        rate = new_rate;
    }

    bool read(double moment) {
        const auto delay = [this] { return 400e-9 + jitter(random); };
        return map.add(
            {counter_at(moment - delay()), time_at(moment), counter_at(moment + delay())});
    }

    void read_each_second(int from, int to) {
        for (int second = from; second <= to; ++second) {
            REQUIRE(read(second));
        }
    }

    /// Whether it was located. If so, the truth must be inside the limits.
    [[nodiscard]] bool locates(Timestamp stamp, double moment) const {
        const auto found = map.locate(stamp);
        if (found) {
            CHECK(counter_at(moment) - found->earliest >= 0);
            CHECK(found->latest - counter_at(moment) >= 0);
        }
        return found.has_value();
    }

    Timestamp base = from_unix_ns(1'900'000'000'000'000'000);
    double since = 0;
    double rate = 80e-6;
    std::mt19937 random{1};
    std::exponential_distribution<double> jitter{1 / 100e-9};
    PhcMap map{Period{0.5e-9}};
};

constexpr std::uint32_t bit(int value) {
    return 1U << static_cast<unsigned>(value);
}

}  // namespace

TEST_CASE_METHOD(MappedPhc, "the PHC map is steadier than one reading, and its limits hold") {
    read_each_second(0, 4);
    constexpr int kStamps = 400;
    double squares = 0;
    for (int i = 1; i <= kStamps; ++i) {
        const double moment = 4 + 0.25 * i;
        REQUIRE(read(moment + 50e-6));
        REQUIRE(locates(time_at(moment), moment));
        const PhcMoment found = map.locate(time_at(moment)).value();
        CHECK(found.latest - found.earliest < 5000);
        squares += std::pow(static_cast<double>(found.at - counter_at(moment)) / 2, 2);
    }
    // The middle of one reading is off by 71 ns.
    CHECK(std::sqrt(squares / kStamps) < 45);
}

TEST_CASE_METHOD(MappedPhc, "a stamp that no readings enclose is not located") {
    CHECK_FALSE(map.locate(time_at(0)));
    read_each_second(1, 2);
    CHECK_FALSE(map.locate(time_at(0.9)));
    CHECK_FALSE(map.locate(time_at(2.1)));
    CHECK(locates(time_at(1.5), 1.5));
}

TEST_CASE_METHOD(MappedPhc, "a PHC step of any size gives no false moment, and costs one stamp") {
    const double step = GENERATE(1e-7, 2e-6, 1e-5, 1e-3, 37.0, 1.8e9) * GENERATE(1, -1);
    INFO(step);
    read_each_second(0, 9);
    const Timestamp before = time_at(9.9998);
    adjust(9.9999, step, rate);
    const bool unbroken = read(10.0001);
    CHECK(unbroken == (std::abs(step) < 5e-6));
    CHECK(map.unbroken_since(counter_at(9.9)) == unbroken);
    CHECK(locates(before, 9.9998) == unbroken);
    CHECK(locates(time_at(10), 10) == unbroken);

    REQUIRE(read(11.0001));
    CHECK(locates(time_at(11), 11));
}

TEST_CASE_METHOD(MappedPhc, "a PHC that is steered hard is followed within a few readings") {
    const double new_rate = GENERATE(81e-6, 100e-6, -400e-6);
    read_each_second(0, 9);
    adjust(9.5, 0, new_rate);
    for (int second = 10; second < 20; ++second) {
        read(second + 50e-6);
        CHECK((locates(time_at(second), second) || second < 12));
    }
}

TEST_CASE("a program that speaks PTP shows in the tables of sockets") {
    const std::string udp =
        "  sl  local_address rem_address   st\n 7: 0100007F:007B 00000000:013F 07\n";
    CHECK(!lists_ptp_port(udp));
    CHECK(lists_ptp_port(udp + " 9: 00000000:013F 00000000:0000 07\n"));
    const std::string packet = "sk RefCnt Type Proto  Iface\n00000000 3 2    0806   2\n";
    CHECK(!lists_raw_socket(packet));
    CHECK(lists_raw_socket(packet + "00000000 3 3    0003   2\n"));
    CHECK(lists_raw_socket(packet + "00000000 3 3    88f7   2\n"));
}

TEST_CASE("a NIC's stamping is only ever widened") {
    const auto widened = [](int tx, int rx, std::uint32_t filters) {
        const auto config = widen_for_ntp(hwtstamp_config{1, tx, rx}, {.rx_filters = filters});
        CHECK(config.flags == 1);
        return std::pair{config.tx_type, config.rx_filter};
    };
    using Setting = std::pair<int, int>;
    const std::uint32_t ntp = bit(HWTSTAMP_FILTER_NTP_ALL) | bit(HWTSTAMP_FILTER_PTP_V2_EVENT);
    const std::uint32_t all = ntp | bit(HWTSTAMP_FILTER_ALL);
    CHECK(widened(HWTSTAMP_TX_OFF, HWTSTAMP_FILTER_NONE, all) ==
          Setting{HWTSTAMP_TX_ON, HWTSTAMP_FILTER_ALL});
    CHECK(widened(HWTSTAMP_TX_OFF, HWTSTAMP_FILTER_NONE, ntp) ==
          Setting{HWTSTAMP_TX_ON, HWTSTAMP_FILTER_NTP_ALL});
    CHECK(widened(HWTSTAMP_TX_ONESTEP_SYNC, HWTSTAMP_FILTER_PTP_V2_EVENT, all) ==
          Setting{HWTSTAMP_TX_ONESTEP_SYNC, HWTSTAMP_FILTER_ALL});
    CHECK_THROWS(widened(HWTSTAMP_TX_ON, HWTSTAMP_FILTER_PTP_V2_EVENT, ntp));
    CHECK_THROWS(widened(HWTSTAMP_TX_OFF, HWTSTAMP_FILTER_NONE, bit(HWTSTAMP_FILTER_PTP_V2_EVENT)));

    CHECK(widen_for_ntp(std::nullopt, {.rx_filters = all}).rx_filter == HWTSTAMP_FILTER_ALL);
    CHECK_THROWS(widen_for_ntp(std::nullopt, {.rx_filters = ntp}));
    CHECK_THROWS(widen_for_ntp(std::nullopt,
                               {.tx_types = bit(HWTSTAMP_TX_ONESTEP_SYNC), .rx_filters = all}));
}

}  // namespace meshclock
