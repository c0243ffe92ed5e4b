// SPDX-License-Identifier: MIT OR GPL-2.0
// select(), where a source contradicts a node that has a time.
#include "select_bench.hpp"

namespace meshclock::selecting {
namespace {

constexpr double kYear = 365 * 86400;

Panel synchronized(std::size_t sources) {
    Panel panel(sources);
    REQUIRE(panel.poll(std::vector<Claim>(sources), 3).bound);
    return panel;
}

TEST_CASE("trust changes as the table says, and in no other way") {
    using enum Trust;
    constexpr Trust kAfter[3][6] = {
        // contradicts, jumps, agrees, ruled_out, seconded, pardoned
        {suspect, suspect, trusted, outvoted, trusted, trusted},
        {suspect, suspect, trusted, outvoted, suspect, suspect},
        {suspect, trusted, outvoted, outvoted, suspect, trusted},
    };
    const int from = GENERATE(range(0, 3));
    const int evidence = GENERATE(range(0, 6));
    Record record{.trust = static_cast<Trust>(from)};
    const bool alarm = record.apply(static_cast<Evidence>(evidence), {});
    CHECK(record.trust == kAfter[from][evidence]);
    CHECK(alarm == (evidence < 2 && record.trust == suspect));
}

TEST_CASE("the bound covers a contradiction until a source that was asked since rules it out") {
    Panel panel = synchronized(3);
    CHECK(panel.reply(0, {5}).alarm);
    CHECK(panel.reasons() == "jumped nearest nearest");
    CHECK((panel.covers(0) && panel.covers(5)));
    CHECK_FALSE(panel.reply(1, {0}).alarm);
    CHECK(panel.reasons() == "outvoted nearest nearest");
    CHECK_FALSE(panel.covers(5));
}

TEST_CASE("the node's time is disproved once most sources contradict it alike") {
    const auto [sources, needed] =
        GENERATE(table<std::size_t, std::size_t>({{1, 1}, {2, 2}, {3, 2}, {4, 3}, {5, 3}}));
    Panel panel = synchronized(sources);
    for (std::size_t i = 0; i < needed; ++i) {
        CHECK(panel.reply(i, {5}).disproved == (i + 1 == needed));
    }
}

TEST_CASE("one source moves the node only as far as max_jump") {
    struct Case {
        double jump;
        bool followed;
        double overslept = 0;
        bool inherited = false;
        bool before_floor = false;
        SourceKind kind = SourceKind::server;
    };
    const Case test = GENERATE(values<Case>({
        {86400, true},
        {kYear, false},
        {-kYear, false},
        {-kYear, true, kYear},
        {kYear, false, kYear},
        {.jump = kYear, .followed = true, .inherited = true},
        {.jump = kYear, .followed = true, .before_floor = true},
        {.jump = kYear, .followed = true, .kind = SourceKind::reference},
    }));
    Panel panel = synchronized(1);
    panel.own.inherited = test.inherited;
    panel.policy.floor = test.before_floor ? kEpoch + 24h : Timestamp{};
    panel.sources[0].overslept = test.overslept;
    panel.sources[0].kind = test.kind;
    CHECK(panel.reply(0, {test.jump}).disproved == test.followed);
    CHECK(panel.reasons() == (test.followed ? "jumped" : "max_jump"));
    CHECK((panel.covers(0) && panel.covers(test.jump)));
    panel.wait(to_seconds(panel.policy.refuse_for) + 1);
    CHECK(panel.reply(0, {test.jump}).disproved);
}

TEST_CASE("two sources that agree may move the node by any amount, and two that differ may not") {
    const double second = GENERATE(1.0, 2.0);
    Panel panel = synchronized(2);
    panel.reply(0, {kYear});
    CHECK(panel.reply(1, {second * kYear}).disproved == (second == 1));
}

TEST_CASE("one peer in holdover does not move the node at all") {
    Panel panel(1);
    panel.own.incarnation = 1000;
    panel.make_peer(0, 0, 77);
    panel.poll({{0}});
    CHECK_FALSE(panel.poll({{1}}, 20).disproved);
    CHECK(panel.reasons() == "max_jump");
}

TEST_CASE("a peer outvotes a server only with news from a reference, and never from downstream") {
    const auto [hops, news, reason] = GENERATE(table<unsigned, bool, std::string>(
        {{1, true, "outvoted"}, {1, false, "jumped"}, {2, true, "jumped"}}));
    Panel panel(2);
    panel.make_peer(1, hops);
    panel.sources[1].feasible = hops == 1;
    panel.poll({{0}, {0}});
    panel.sources[0].settled = false;
    CHECK_FALSE(panel.reply(0, {5}).disproved);
    panel.wait(0.01);
    panel.hear(1, {0});
    panel.sources[1].route.vouched = news ? panel.own.now : Cycles{};
    panel.decide();
    CHECK(panel.reasons().starts_with(reason));
}

TEST_CASE("the only peer upstream moves the node once it has heard from a reference again") {
    const bool news = GENERATE(false, true);
    Panel panel(2);
    panel.make_peer(0, 1);
    panel.make_peer(1, 3);
    panel.sources[1].feasible = false;
    panel.poll({{0}, {0}}, 3);
    panel.wait(1);
    panel.hear(0, {5});
    panel.sources[0].route.vouched = news ? panel.own.now : Cycles{};
    CHECK(panel.decide().disproved == news);
}

TEST_CASE("a suspect is cleared by a new reply, and not by the age of its last one") {
    Panel panel = synchronized(2);
    ++panel.sources[0].jumps;
    panel.reply(0, {0});
    panel.wait(10);
    panel.decide();
    CHECK(panel.reasons() == "jumped nearest");
    panel.reply(0, {0});
    CHECK(panel.reasons() == "nearest nearest");
}

TEST_CASE("a suspect that nobody can rule out is believed after 8 more replies") {
    Panel panel(2);
    panel.poll({{0}, {0, 1}}, 3);
    CHECK_FALSE(panel.poll({{0.1}, {0, 1}}, 9).disproved);
    CHECK(panel.covers(0.1));
    CHECK(panel.poll({{0.1}, {0, 1}}).disproved);
}

TEST_CASE("a suspect that falls silent, or changes its story, stays covered") {
    Panel panel = synchronized(3);
    panel.reply(0, {5});
    SECTION("silent") {
        panel.sources[0].obstacle = Grounds{Reason::no_reply};
        panel.decide();
    }
    SECTION("changed") {
        ++panel.sources[0].jumps;
        panel.reply(0, {-5});
    }
    CHECK(panel.covers(5));
    panel.reply(1, {0});
    panel.reply(2, {0});
    CHECK_FALSE(panel.covers(5));
}

TEST_CASE("an outvoted source is trusted again only for a reason") {
    Panel panel = synchronized(3);
    panel.poll({{5}, {0}, {0}}, 2);
    SECTION("not for being the last one left, even once our bound has grown over it") {
        panel.sources[1].obstacle = panel.sources[2].obstacle = Grounds{Reason::no_reply};
        panel.policy.refuse_for = 1000h;
        panel.wait(1e6);
        CHECK_FALSE(panel.poll({{5}}, 40).disproved);
        CHECK(panel.reasons() == "outvoted no_reply no_reply");
        panel.policy.refuse_for = 24h;
        panel.poll({{5}});
    }
    SECTION("it has agreed for 16 replies") {
        panel.poll({{0}, {0}, {0}}, 15);
        CHECK(panel.reasons() == "outvoted nearest nearest");
        panel.poll({{0}, {0}, {0}});
    }
    SECTION("it has jumped back") {
        ++panel.sources[0].jumps;
        CHECK_FALSE(panel.poll({{0}, {0}, {0}}).alarm);
    }
    SECTION("it has started over") {
        ++panel.sources[0].restarts;
        panel.poll({{0}, {0}, {0}});
    }
    CHECK(panel.reasons().starts_with("nearest"));
}

TEST_CASE("outvoted sources that come to outnumber the rest disprove the node's time") {
    Panel panel = synchronized(5);
    panel.poll({{5}, {5}, {0}, {0}, {0}}, 2);
    CHECK(panel.reasons() == "outvoted outvoted nearest nearest nearest");
    panel.sources[3].obstacle = panel.sources[4].obstacle = Grounds{Reason::no_reply};
    CHECK(panel.poll({{5}, {5}, {0}}).disproved);
}

TEST_CASE("a source that keeps jumping raises three alarms, and then no longer widens the bound") {
    Panel panel = synchronized(3);
    int alarms = 0;
    for (int jump = 1; jump < 40; ++jump) {
        ++panel.sources[0].jumps;
        alarms += panel.reply(0, {5.0 * jump}).alarm ? 1 : 0;
        CHECK(panel.covers(5.0 * jump) == (jump <= 3));
        panel.reply(1, {0});
        panel.reply(2, {0});
    }
    CHECK(alarms == 3);
}

TEST_CASE("a jump shows even after the sources' bounds have suddenly become wide") {
    Panel panel = synchronized(1);
    CHECK(panel.poll({{0, 3}}, 2).bound.value().interval.half_width() == Approx(3));
    CHECK(panel.poll({{2}}).disproved);
}

TEST_CASE("a clock that is too far outside its bound to be slewed is given up") {
    const double jump = GENERATE(5.0, 15.0);
    Panel panel(1);
    panel.poll({{0, 100}});
    CHECK(panel.poll({{jump}}).disproved == (jump > 8));
}

TEST_CASE("a clock that turns out far off after a doubt about its rate is given up") {
    const bool doubted = GENERATE(false, true);
    Panel panel(1);
    panel.poll({{0, 1}});
    if (doubted) {
        panel.own.time.value().bound.periods = {{0.99e-9}, {1.01e-9}};
    }
    CHECK(panel.reply(0, {0.5}).disproved == doubted);
}

TEST_CASE("a clock that turns out far off while a doubt is open is given up") {
    Panel panel(1);
    panel.poll({{0, 1}});
    panel.memory.doubt = {panel.own.now, panel.own.time.value().bound};
    CHECK(panel.reply(0, {0.5}).disproved);
}

TEST_CASE("a source that loses the first vote just after a jump can still raise an alarm") {
    const bool settled = GENERATE(false, true);
    Panel panel(3);
    panel.sources[0].settled = settled;
    panel.poll({{5}, {0}, {0}});
    CHECK(panel.reply(0, {5}).alarm == !settled);
}

TEST_CASE("a liar does not silence the peers upstream by claiming a short cut") {
    Panel panel(3);
    for (std::size_t i = 0; i < 3; ++i) {
        panel.make_peer(i, 2);
    }
    panel.poll(std::vector<Claim>(3), 3);
    panel.make_peer(0, 0);
    CHECK_FALSE(panel.reply(0, {5}).disproved);
    panel.reply(1, {0});
    CHECK(panel.reasons().starts_with("outvoted"));
}

TEST_CASE("a peer that has used up its alarms is heeded again when it starts over") {
    Panel panel = synchronized(3);
    panel.sources[0].settled = false;
    for (int jump = 1; jump <= 10; ++jump) {
        ++panel.sources[0].jumps;
        panel.reply(0, {5.0 * jump});
    }
    panel.reply(1, {0});
    REQUIRE(panel.reasons().starts_with("outvoted"));
    ++panel.sources[0].restarts;
    CHECK(panel.reply(0, {-5}).alarm);
}

TEST_CASE("a source that has used up its alarms on small jumps") {
    const std::size_t sources = GENERATE(1, 3);
    Panel panel = synchronized(sources);
    for (int jump = 0; jump < 5; ++jump) {
        ++panel.sources[0].jumps;
        panel.reply(0, {0});
        panel.poll(std::vector<Claim>(sources));
    }
    SECTION("still raises one when it contradicts the bound") {
        CHECK(panel.reply(0, {5}).alarm);
    }
    SECTION("is covered at its next one only if it is the only source") {
        ++panel.sources[0].jumps;
        panel.reply(0, {1.5e-3});
        CHECK(panel.covers(2.4e-3) == (sources == 1));
    }
}

TEST_CASE("a suspect that agrees again is cleared only once its rate has been tested") {
    Panel panel = synchronized(2);
    ++panel.sources[0].jumps;
    panel.sources[0].settled = false;
    panel.poll({{0}, {0}}, 3);
    CHECK(panel.reasons() == "jumped nearest");
}

TEST_CASE("the first source to answer a new agent does not disprove an inherited time") {
    Panel panel = synchronized(3);
    panel.own.inherited = true;
    panel.sources[1].obstacle = panel.sources[2].obstacle = Grounds{Reason::awaited};
    CHECK_FALSE(panel.reply(0, {5}).disproved);
    CHECK(panel.covers(5));
}

TEST_CASE("a doubt stays open in holdover, where no source can settle it") {
    Panel panel = synchronized(2);
    panel.reply(0, {5});
    panel.sources[0].obstacle = panel.sources[1].obstacle = Grounds{Reason::no_reply};
    panel.decide();
    CHECK(panel.covers(5));
}

}  // namespace
}  // namespace meshclock::selecting
