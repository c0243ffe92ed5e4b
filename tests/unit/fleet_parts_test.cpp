// SPDX-License-Identifier: MIT OR GPL-2.0
// The parts of fleet time, each by itself.
#include <random>

#include "catch.hpp"
#include "fleet/fleet_keeper.hpp"
#include "ntp/packet.hpp"

namespace meshclock {
namespace {

constexpr Period kNanosecond{1e-9};
constexpr Timestamp kFleetEpoch{1'800'000'000s};

constexpr Cycles after_seconds(double seconds) {
    return {static_cast<std::uint64_t>(seconds * 1e9)};
}

TEST_CASE("each end of the fleet bound is one that a majority of the anchors stand behind") {
    using Ends = std::pair<int, int>;
    const auto [known, anchors, expected] =
        GENERATE(table<std::vector<Ends>, std::size_t, std::optional<Ends>>({
            {{{0, 2}}, 1, Ends{0, 2}},
            {{{0, 2}}, 3, std::nullopt},
            {{{0, 2}, {5, 7}}, 3, Ends{0, 7}},
            {{{0, 2}, {5, 7}, {1, 9}}, 3, Ends{1, 7}},
            {{{0, 2}, {5, 7}, {1, 9}}, 5, Ends{0, 9}},
        }));
    std::vector<LeasedBound> clocks;
    for (const auto& [earliest, latest] : known) {
        clocks.push_back(
            LeasedBound::unleased({}, {from_unix_ns(earliest), from_unix_ns(latest)}, kNanosecond));
    }
    const auto median = median_of(clocks, anchors);
    REQUIRE(median.has_value() == expected.has_value());
    if (median && expected) {
        CHECK(median->bound.interval.earliest == from_unix_ns(expected->first));
        CHECK(median->bound.interval.latest == from_unix_ns(expected->second));
    }
}

TEST_CASE("an anchor clock keeps every lease that it has given, however its goal leaps about") {
    std::mt19937_64 random{1};
    std::uniform_real_distribution<double> either(-1, 1);
    AnchorClock clock({}, 30, {{}, kFleetEpoch, kNanosecond}, 1);
    std::vector<LeasedBound> leases;
    TimeLine goal{{}, kFleetEpoch, kNanosecond};
    int broken = 0;
    for (int step = 0; step < 2000; ++step) {
        const Cycles now = after_seconds(step * 0.3);
        if (step % 200 == 0) {
            goal = {now,
                    goal.at(now) + from_seconds(either(random)),
                    {1e-9 * (1 + 1e-3 * either(random))}};
        }
        clock.steer(now, goal);
        std::erase_if(leases, [now](const LeasedBound& lease) { return !lease.leased_at(now); });
        for (const LeasedBound& lease : leases) {
            broken += lease.at(now).contains(clock.line().at(now)) ? 0 : 1;
        }
        leases.push_back(clock.bound_at(now));
        REQUIRE(std::abs(clock.line().period.seconds * 1e9 - 1) < kMostAnchorRate * 1.0001);
    }
    CHECK(broken == 0);
    CHECK(std::chrono::abs(clock.line().time - (kFleetEpoch + 600s)) > 10ms);
}

TEST_CASE("readers age a fleet bound as the agent does, before its lease ends and after") {
    const LeasedBound known{
        {{}, {kFleetEpoch - 100us, kFleetEpoch + 100us}, {{0.49998e-9}, {0.50002e-9}}},
        after_seconds(20),
        {0.5e-9}};
    PublishedClock clock(MESHCLOCK_COUNTER_TSC, known.nominal, MESHCLOCK_UPDATE_FLEET);
    const meshclock_update update = clock
                                        .aim_at({.line = {{}, kFleetEpoch, known.nominal},
                                                 .bound = known.bound,
                                                 .status = MESHCLOCK_SYNCHRONIZED,
                                                 .fresh_until = known.until,
                                                 .poll = 1,
                                                 .fleet_id = 7})
                                        .value();
    // An agent may be held up between making an update and publishing it.
    const Cycles published = after_seconds(GENERATE(0, 30));
    const meshclock_formula none{};
    meshclock_formula formula{};
    meshclock_formula_next(&formula, &none, &update, published.count);
    for (const double later : {0.0, 19.0, 21.0, 1e5}) {
        const Cycles now = published.plus(after_seconds(later) - Cycles{});
        const Interval expected = known.at(now);
        CHECK(std::abs(meshclock_uniform_earliest_at(&formula, now.count) -
                       unix_ns(expected.earliest)) < 5);
        CHECK(std::abs(meshclock_uniform_latest_at(&formula, now.count) -
                       unix_ns(expected.latest)) < 5);
        CHECK((meshclock_status_at(&formula, now.count) == MESHCLOCK_SYNCHRONIZED) ==
              (now <= std::max(known.until, published)));
    }
    CHECK(formula.shortcut.start + formula.shortcut.cycles <=
          std::max<std::uint64_t>(known.until.count, formula.shortcut.start));
}

TEST_CASE("a fleet field comes through whole, and one that is impossible is left out") {
    ntp::FleetField field{
        .id = 0x1234567800000001,
        .age = 5s,
        .time = {{kFleetEpoch, kFleetEpoch + 1ms, true}},
        .anchor = 2,
        .stranded = true,
        .anchors = {{9,
                     Timestamp{1s},
                     Timestamp{2s},
                     {Timestamp{3s}, kFleetEpoch, Timestamp{4s}, -1.5e-12, 1.5e-12, 15e-6}},
                    {},
                    {}}};
    const auto parsed = [&field](std::uint8_t cut = 0) {
        std::vector<std::uint8_t> packet(ntp::kHeaderSize);
        ntp::append_fleet_field(field, packet);
        packet.resize(packet.size() - cut);
        packet[ntp::kHeaderSize + 3] -= cut;
        return ntp::fleet_fields_in(packet);
    };
    const ntp::FleetField same = parsed().at(0);
    CHECK((same.id == field.id && same.age == 5s && same.anchor == 2 && same.stranded));
    CHECK(same.time.value().latest == kFleetEpoch + 1ms);
    CHECK(same.anchors.at(0).lease.until == Timestamp{4s});
    CHECK(same.anchors.at(0).lease.min_rate == -2e-12);
    CHECK(same.anchors.at(0).lease.max_rate == 2e-12);
    CHECK(parsed(4).empty());
    SECTION("crossed rates") {
        field.anchors[0].lease.min_rate = 1e-6;
    }
    SECTION("a lease of a year") {
        field.anchors[0].lease.until += 365 * 24h;
    }
    SECTION("a raw time that could overflow") {
        field.anchors[0].raw_latest = kFleetEpoch;
    }
    CHECK(parsed().empty());
}

TEST_CASE("the hash of a set of anchors never changes") {
    const std::vector<std::string> names{"a:123", "b:123", "c:123"};
    CHECK(hash_of_anchors(names, 30s, 0) == 0xf36a3890);
    CHECK(hash_of_anchors(names, 31s, 0) != hash_of_anchors(names, 30s, 0));
    CHECK(hash_of_anchors(names, 30s, 1) != hash_of_anchors(names, 30s, 0));
}

TEST_CASE("fleet time does not begin in 1970") {
    NodeConfig config;
    config.policy.floor = kFleetEpoch;
    const RandomBits random = std::mt19937_64{1};
    FleetTime fleet(config, random, {1, 1, 30s, true, 0}, {});
    fleet.update(after_seconds(100), TimeLine{{}, {}, kNanosecond});
    CHECK_FALSE(fleet.time_at(after_seconds(100)));
    fleet.update(after_seconds(101), TimeLine{{}, kFleetEpoch, kNanosecond});
    CHECK(fleet.time_at(after_seconds(101)).value().bound.interval.contains(kFleetEpoch + 101s));
}

TEST_CASE("an anchor falls silent when it hears that another host has its place") {
    const NodeConfig config;
    const RandomBits random = std::mt19937_64{1};
    FleetTime first(config, random, {1, 1, 30s, true, 0}, {});
    const TimeLine utc{{}, kFleetEpoch, kNanosecond};
    first.update(after_seconds(5), utc);
    FleetTime second(config, random, {1, 1, 30s, true, 0}, after_seconds(5));
    for (int seconds = 6; seconds < 100; ++seconds) {
        const Cycles now = after_seconds(seconds);
        first.update(now, utc);
        second.on_news(first.field(now, now), {now, now}, now);
        second.update(now, utc);
        REQUIRE(second.active_clock() == nullptr);
    }
    CHECK(second.report(after_seconds(99)).role == AnchorRole::rivalled);
    CHECK(second.id() == first.id());
}

}  // namespace
}  // namespace meshclock
