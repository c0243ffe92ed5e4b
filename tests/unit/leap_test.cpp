// SPDX-License-Identifier: MIT OR GPL-2.0
// Leap seconds, and the ends of eras.
#include "catch.hpp"
#include "leap_world.hpp"

namespace meshclock::leap_world {
namespace {

void check_undisturbed(const World::Seen& seen, double error = 100e-6) {
    REQUIRE(seen.last_ns != 0);
    CHECK(seen.wrong_bounds == 0);
    CHECK(seen.steps_back == 0);
    CHECK(seen.lapses == 0);
    CHECK(seen.error < error);
}

using enum Habit;

TEST_CASE("a leap second that the servers announce passes through the mesh and disturbs nothing") {
    const int leap = GENERATE(1, -1);
    World world{leap, -60s, {honest, honest, honest}, 1s};
    world.run_until(-10s);
    CHECK(world.ask(world.node).leap == indicator_of(leap));
    CHECK(world.ask(world.follower).leap == indicator_of(leap));
    world.run_until(30s);
    check_undisturbed(world.seen);
    check_undisturbed(world.seen_by_follower);
    CHECK(world.seen.width < 1e-3);
    CHECK(world.seen.tai_error < 100e-6);
    const ntp::Packet reply = world.ask(world.follower);
    CHECK(reply.leap == 0);
    CHECK(std::chrono::abs(ntp::from_wire(reply.transmit) - world.utc(leap)) < 100us);
}

TEST_CASE("readers cross a leap second inside their bound after the agent has died") {
    World world{GENERATE(1, -1), -60s, {honest}, 1s};
    world.run_until(-30s);
    world.run_dead_until(10s);
    CHECK(world.seen.wrong_bounds == 0);
    CHECK(world.seen.steps_back == 0);
    CHECK(world.seen.error < 1e-3);
    CHECK(world.seen.tai_error < 1e-3);
}

TEST_CASE("an agent that restarts after a leap second carries on from the formula that named it") {
    World world{GENERATE(1, -1), -60s, {honest}, 1s};
    world.run_until(-30s);
    world.run_dead_until(10s);
    world.restart_node();
    world.run_until(30s);
    CHECK(world.node.formula().leap == 0);
    CHECK(world.seen.wrong_bounds == 0);
    CHECK(world.seen.steps_back == 0);
    CHECK(world.seen.error < 1e-3);
}

TEST_CASE("the list gives the leap second when the servers are gone, or say nothing of it") {
    const int leap = GENERATE(1, -1);
    World world{leap, -60s, {silent}, 1s, {.list = list_with(leap)}};
    world.run_until(-30s);
    world.habits[0] = GENERATE(silent, dead);
    world.run_until(30s);
    CHECK(world.seen.wrong_bounds == 0);
    CHECK(world.seen.error < 1e-3);
    CHECK(world.seen.tai_error < 1e-3);
}

TEST_CASE("one server's false leap second is outvoted") {
    World world{0, -60s, {cries_wolf, honest, honest}, 1s};
    world.run_until(-10s);
    CHECK(world.ask(world.node).leap == 0);
    world.run_until(30s);
    check_undisturbed(world.seen);
    CHECK(world.told("but a majority does not") == 1);
}

TEST_CASE("a valid list overrules the servers, and an expired one does not") {
    const bool valid = GENERATE(true, false);
    const LeapList expired{"#@ 3991593600\n3692217600 37\n#h 0\n"};
    World world{0, -60s, {cries_wolf, cries_wolf}, 1s, {.list = valid ? list_with(0) : expired}};
    world.run_until(-10s);
    CHECK(world.node.formula().leap == (valid ? 0 : 1));
}

TEST_CASE("a leap second that is announced for another day than a half-year's last is ignored") {
    World world{0, -60s, {cries_wolf}, 1s, {}, kMidnight + 31 * 24h};
    world.run_until(-10s);
    CHECK(world.node.formula().leap == 0);
}

TEST_CASE("a reference leaps when its kernel does, whatever the list says") {
    const int leap = GENERATE(1, 0);
    Leaps leaps;
    leaps.set_facts({.list = list_with(1 - leap), .kernel_indicator = indicator_of(leap)});
    LeapBallot ballot;
    Actions actions;
    const Timestamp before = leaps.admit_local(ballot, kMidnight - 1min, 0).value();
    leaps.review(std::array{&ballot}, TimeLine{{}, before, {}}, actions);
    CHECK(leaps.admit_local(ballot, kMidnight - 500ms, 0).has_value() == (leap == 0));
    CHECK(leaps.admit_local(ballot, kMidnight + 1min, 0) == before + 2min + leap * 1s);
}

TEST_CASE("smeared servers among unsmeared ones are named, and not averaged in") {
    const bool listed = GENERATE(true, false);
    const Duration start = listed ? -13h : -1h;
    CAPTURE(listed);
    World world{1,
                start,
                {smears, smears, honest},
                512s,
                listed ? LeapFacts{.list = list_with(1)} : LeapFacts{}};
    world.run_until(start + 30min);
    world.seen.error = 0;
    world.run_until(19h);
    check_undisturbed(world.seen, 200e-6);
    CHECK(world.seen_by_follower.wrong_bounds == 0);
    CHECK(world.told("smeared and unsmeared sources are mixed") == 2);
}

TEST_CASE("with only smeared servers, the list keeps the bound true") {
    const Habit habit = GENERATE(smears, smears_late, silent);
    CAPTURE(habit);
    World world{1, -14h, {habit}, 512s, {.list = list_with(1)}};
    world.run_until(-13h);
    world.seen.error = 0;
    world.run_until(20h);
    CHECK(world.seen.wrong_bounds == 0);
    CHECK(world.seen_by_follower.wrong_bounds == 0);
    CHECK(world.seen.error < (habit == smears_late ? 1 : 1e-3));
    CHECK(std::chrono::abs(from_unix_ns(world.read(world.node).time_ns) - world.utc(1)) < 1ms);
    CHECK(world.told("trusted only to a second") == 1);
}

TEST_CASE(
    "a node that smears serves the smear, with no warning and a root distance that covers UTC") {
    const Duration start = GENERATE(Duration{-1h}, Duration{1h});
    World world{1, start, {honest}, 64s, {.mode = LeapMode::smear, .list = list_with(1)}};
    for (const Duration until : {start + 10min, start + 2h}) {
        world.run_until(until);
        const ntp::Packet reply = world.ask(world.node);
        const Timestamp served = ntp::from_wire(reply.transmit);
        CHECK(reply.leap == 0);
        CHECK(std::chrono::abs(served - world.smeared(-12h, 24h + 1s)) < 100us);
        CHECK(reply.error_limit() >= std::abs(to_seconds(served - world.utc(1))));
    }
    CHECK(world.seen.wrong_bounds == 0);
    CHECK(world.seen_by_follower.wrong_bounds == 0);
}

TEST_CASE("the ends of NTP's era in 2036 and of 32-bit time in 2038 pass unnoticed") {
    const Timestamp end{GENERATE(2'085'978'496s, 2'147'483'648s)};
    World world{0, -30s, {honest}, 1s, {}, end};
    world.run_until(30s);
    check_undisturbed(world.seen);
    check_undisturbed(world.seen_by_follower);
    CHECK(std::chrono::abs(ntp::from_wire(world.ask(world.follower).transmit) - world.utc(0)) <
          100us);
}

TEST_CASE("a leap second list gives each offset until its expiry, and each leap") {
    const LeapList list{
        "#hello\r\n#@\t3991593600\r\n\r\n3644697600 36 # 1 Jul 2015\r\n3692217600\t37\r\n#h 0"};
    const Timestamp leap{1'483'228'800s};
    CHECK(list.offset_at(leap - 1ns) == 36s);
    CHECK(list.offset_at(leap) == 37s);
    CHECK(list.next_after({}) == Leap{leap, 1});
    CHECK(!list.next_after(leap));
    CHECK(format_date(list.expiry()) == "2026-06-28");
    CHECK(!list.offset_at(list.expiry()));
    CHECK(!list.offset_at({}));
}

TEST_CASE("an expired list's last offset serves a TAI clock until a leap that is announced") {
    Leaps leaps;
    const Timestamp listed{1'483'228'800s};
    const Timestamp next{1'798'761'600s};  // The end of 2026.
    CHECK(!leaps.tai_offset_at(next));
    leaps.set_facts({.list = LeapList{"#@ 3991593600\n3644697600 36\n3692217600 37\n#h 0"}});
    CHECK(leaps.tai_offset_at(listed + 35s).value().value == 36s);
    CHECK(leaps.tai_offset_at(listed + 37s).value().value == 37s);
    CHECK(!leaps.tai_offset_at(listed + 37s).value().assumed);
    CHECK(leaps.tai_offset_at(next + 1h).value().value == 37s);
    CHECK(leaps.tai_offset_at(next + 1h).value().assumed);

    const LeapBallot announcing{.votes = true, .announces = Leap{next, 1}};
    Actions actions;
    leaps.review(std::array{&announcing}, std::nullopt, actions);
    leaps.review({}, std::nullopt, actions);
    CHECK(leaps.tai_offset_at(next - 1h).value().value == 37s);
    CHECK(!leaps.tai_offset_at(next + 1h));
}

TEST_CASE("a leap second list that is damaged or cut short is refused") {
    const std::string text =
        GENERATE("", "#@ 3991593600\n3644697600 36\n", "3644697600 36\n#h 0\n",
                 "#@ 3991593600\n3644697600 3\n#h 0\n", "#@ 99999999999999\n3644697600 36\n#h 0\n",
                 "#@ 3991593600\n3644697601 36\n#h 0\n", "#@ 3991593600\n3644697600 36x\n#h 0\n",
                 "#@ 3991593600\n3644697600 36\n3692217600 38\n#h 0\n",
                 "#@ 3991593600\n3692217600 37\n3644697600 36\n#h 0\n");
    CHECK_THROWS_AS(LeapList{text}, std::runtime_error);
}

}  // namespace
}  // namespace meshclock::leap_world
