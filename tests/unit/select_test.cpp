// SPDX-License-Identifier: MIT OR GPL-2.0
// select(), where all the sources speak at once: the vote, the start, the route and the bound.
#include <set>

#include "select_bench.hpp"

namespace meshclock::selecting {
namespace {

using Claims = std::vector<Claim>;

TEST_CASE("sources are believed only in a majority, and agreement is a matter of intervals") {
    const auto [claims, reasons] = GENERATE(table<Claims, std::string>({
        {{{0}}, "nearest"},
        {{{0}, {1}}, "no_majority no_majority"},
        {{{0}, {9}, {0}}, "nearest outvoted nearest"},
        {{{0}, {0}, {5}, {5}}, "no_majority no_majority no_majority no_majority"},
        {{{0}, {0.5, 0.51}, {0.5, 0.51}}, "nearest nearest nearest"},
        // Either narrow one may be wrong, or right.
        {{{0, 9}, {-3, 1}, {3, 1}}, "nearest nearest nearest"},
    }));
    Panel panel(claims.size());
    CHECK(panel.poll(claims).bound.has_value() == (reasons.find("nearest") != std::string::npos));
    CHECK(panel.reasons() == reasons);
    CHECK_FALSE(panel.poll(claims).alarm);
}

TEST_CASE("each end of the bound has more sources behind it than may be lying") {
    const auto [claims, liars, half_width, bearers] =
        GENERATE(table<Claims, unsigned, double, long>({
            {{{0, 1}}, 1, 1, 1},
            {{{0, 1}, {0, 2}}, 1, 1, 1},  // Two have no majority to go by.
            {{{0, 1}, {0, 2}, {0, 3}}, 1, 2, 2},
            {{{0, 1}, {0, 2}, {0, 3}}, 0, 1, 1},
            {{{0, 1}, {0, 2}, {0, 3}}, 5, 2, 2},
            {{{0, 1}, {0, 2}, {0, 3}, {0, 4}, {0, 5}}, 2, 3, 3},
            {{{0, 9}, {-3, 1}, {3, 1}}, 0, 4, 2},  // One of the narrow ones must be false.
        }));
    Panel panel(claims.size());
    panel.policy.liars = liars;
    const Selection& selection = panel.poll(claims);
    CHECK(selection.bound.value().interval.half_width() == Approx(half_width));
    CHECK(std::ranges::count(selection.verdicts, true, &Verdict::bears_bound) == bearers);
}

TEST_CASE("a named server gives the bound by itself, unless it is contradicted or liars is set") {
    const auto [claims, named, liars, half_width] =
        GENERATE(table<Claims, bool, std::optional<unsigned>, double>({
            {{{0, 1}, {0, 2}, {0, 3}}, true, std::nullopt, 1},
            {{{0, 1}, {0, 2}, {0, 3}}, false, std::nullopt, 2},
            {{{0, 1}, {0, 2}, {0, 3}}, true, 1, 2},
            {{{9, 1}, {0, 2}, {0, 3}}, true, std::nullopt, 2},
            {{{-3, 1}, {3, 1}, {0, 9}}, true, std::nullopt, 4},
        }));
    Panel panel(claims.size());
    panel.sources[0].named_server = named;
    panel.policy.liars = liars;
    CHECK(panel.poll(claims).bound.value().interval.half_width() == Approx(half_width));
}

TEST_CASE("the loss of a source narrows the bound only as far as new replies bear it out") {
    Panel panel(3);
    const auto width = [](const Selection& made) {
        return made.bound.value().interval.half_width();
    };
    CHECK(width(panel.poll({{0, 1e-3}, {0, 2e-3}, {0, 5e-3}})) == Approx(2e-3));
    panel.sources[1].obstacle = Grounds{Reason::no_reply};
    CHECK(width(panel.decide()) == Approx(2e-3));
    CHECK(width(panel.reply(2, {0, 5e-3})) == Approx(2e-3).epsilon(0.01));
    CHECK(width(panel.reply(0, {0, 1e-3})) == Approx(1e-3));
}

TEST_CASE("an outvoted peer still counts towards the liars that the bound allows for") {
    Panel panel(3);
    panel.make_peer(0, 1);
    panel.make_peer(1, 2);
    panel.make_peer(2, 1);
    panel.poll({{0, 5e-3}, {0, 1e-3}, {0, 5e-3}}, 3);
    const Selection& made = panel.poll({{0, 5e-3}, {0, 1e-3}, {1, 5e-3}}, 3);
    REQUIRE(panel.reasons().ends_with("outvoted"));
    CHECK(made.bound.value().interval.half_width() == Approx(5e-3));
}

TEST_CASE("a clock on this host gives the bound by itself, while nothing contradicts it") {
    Panel panel(3);
    panel.sources[0].kind = SourceKind::refclock;
    CHECK(panel.poll({{0, 1e-6}, {0, 1}, {0, 2}}).bound.value().interval.half_width() ==
          Approx(1e-6));
}

TEST_CASE("a lone peer downstream does not narrow the bound, and one beside us does") {
    const unsigned hops = GENERATE(1U, 2U);
    Panel panel(2);
    panel.make_peer(1, hops);
    CHECK(panel.poll({{0, 2}, {0, 1}}).bound.value().interval.half_width() == Approx(hops));
}

TEST_CASE("the first time waits briefly, unless most of the sources have answered") {
    const auto [configured, answering, seconds] = GENERATE(table<std::size_t, std::size_t, int>({
        {1, 1, 0},
        {3, 2, 0},
        {3, 1, 6},
        {2, 1, 6},
        {4, 2, 6},
    }));
    Panel panel(configured);
    panel.sources.back().interval = 64;
    int waited = 0;
    while (!panel.poll(Claims(answering)).bound && waited < 100) {
        CHECK(panel.reasons().starts_with("waiting"));
        ++waited;
    }
    CHECK(waited == seconds);
}

TEST_CASE("a time before the floor is taken only if no server could give a later one") {
    const auto [claims, configured, reasons] = GENERATE(table<Claims, std::size_t, std::string>({
        {{{-1e8}}, 1, "nearest"},
        {{{-1e8}}, 3, "before_floor awaited awaited"},
        {{{-1e8}}, 2, "before_floor awaited"},
        {{{-1e8}, {-1e8}}, 3, "nearest nearest awaited"},  // The floor may be what is wrong.
        {{{-1e8}, {0}}, 2, "before_floor nearest"},
        {{{-1e8}, {-1e8}, {0}}, 3, "before_floor before_floor nearest"},
    }));
    Panel panel(configured);
    panel.policy.floor = kEpoch - 24h;
    panel.poll(claims, 100);
    CHECK(panel.reasons() == reasons);
}

TEST_CASE("a source that is barred, or is another's twin, has no vote") {
    Panel panel(4);
    panel.sources[1].barred = Reason::noselect;
    panel.make_peer(2, 0);
    panel.make_peer(3, 0);
    panel.sources[3].incarnation = panel.sources[2].incarnation;
    panel.poll({{0}, {5}, {5}, {5}});
    CHECK(panel.reasons() == "no_majority noselect no_majority duplicate");
}

TEST_CASE("a preferred source gives the time while it is believed, and the others the bound") {
    Panel panel(3);
    panel.sources[2].prefer = true;
    CHECK(panel.poll({{0, 1}, {0, 2}, {0, 3}}).bound.value().interval.half_width() == Approx(2));
    CHECK(panel.reasons() == "not_preferred not_preferred nearest");
    CHECK_FALSE(panel.last.verdicts[0].link);
    panel.poll({{0, 1}, {0, 2}, {99, 3}});
    CHECK(panel.reasons() == "nearest nearest outvoted");
}

TEST_CASE("the route leads to the nearest reference, or else to the lowest leader") {
    Panel panel(3);
    panel.own.incarnation = 1000;
    panel.make_peer(0, 9);
    panel.make_peer(1, 0, 77);
    panel.make_peer(2, 0, 900);
    CHECK(panel.poll(Claims(3)).route.hops == 10);
    CHECK(panel.reasons() == "nearest holdover holdover");
    panel.sources[0].feasible = false;
    CHECK(panel.poll(Claims(3)).route.root == 77);
    CHECK(panel.reasons() == "holdover nearest holdover");
    panel.sources[1].feasible = false;
    CHECK(panel.poll(Claims(3)).route.hops == 0);
    CHECK(panel.reasons() == "holdover holdover holdover");
}

TEST_CASE("a local time is used only by a node that has never had UTC") {
    Panel panel(3);
    panel.sources[0].route = {.root = 11, .local = true};
    panel.sources[1].route = {.root = 10, .local = true};
    CHECK(panel.poll({{-500}, {500}}, 4).route.local);
    CHECK(panel.reasons() == "not_utc nearest awaited");
    CHECK_FALSE(panel.poll({{-500}, {500}, {0}}).disproved);
    CHECK(panel.reasons() == "not_utc not_utc nearest");
    panel.sources[2].obstacle = Grounds{Reason::no_reply};
    CHECK_FALSE(panel.poll({{-500}, {500}}).route.rooted());
    CHECK(panel.reasons() == "not_utc not_utc no_reply");
}

TEST_CASE("a source that moves away from the others loses its pull, and is not accused") {
    Panel panel(3);
    panel.poll(Claims(3), 40);
    panel.poll({{0}, {0}, {1.5e-3}}, 500);
    CHECK(panel.reasons() == "nearest nearest far_out");
    CHECK(panel.last.verdicts[2].state == SourceState::upstream);
    CHECK(panel.last.verdicts[2].link.value().restraint > 1e4);
    // A miss that its path could explain is got used to.
    panel.poll({{0}, {0}, {0.5e-3}}, 1000);
    CHECK(panel.reasons() == "nearest nearest nearest");
}

TEST_CASE("far sources do not limit the pull of a near one, and have little of their own") {
    Panel panel(3);
    const Selection& selection = panel.poll({{0}, {0.5, 0.51}, {0.5, 0.51}}, 40);
    const Neighbour& near = selection.verdicts[0].link.value();
    CHECK(near.restraint == 1);
    CHECK(selection.verdicts[1].link.value().variance_with(0) > 1e9 * near.variance_with(0));
}

TEST_CASE("a short cut that one peer alone claims is granted after a trial") {
    Panel panel(3);
    for (std::size_t i = 0; i < 3; ++i) {
        panel.make_peer(i, 3);
    }
    panel.poll(Claims(3), 40);
    panel.make_peer(0, 0);
    const double lie = GENERATE(0.0, 1.5e-3);
    CHECK(panel.poll({{lie}, {0}, {0}}, 30).route.hops == 4);
    CHECK(panel.reasons() == "short_cut nearest nearest");
    CHECK(panel.poll({{lie}, {0}, {0}}, 30).route.hops == (lie == 0 ? 1 : 4));
}

TEST_CASE("a claim that cannot be true is disputed once it has lasted") {
    Panel panel(1);
    panel.make_peer(0, 0);
    panel.sources[0].false_exchange = true;
    panel.poll(Claims(1), 8);
    CHECK(panel.reasons() == "nearest");
    CHECK(panel.poll(Claims(1)).verdicts[0].state == SourceState::disputed);
    CHECK(panel.last.verdicts[0].link);
}

TEST_CASE("every reason has a word of its own, and an explanation with its numbers") {
    std::set<std::string_view> words;
    for (int number = 0; number <= static_cast<int>(Reason::closes_loop); ++number) {
        const ReasonText& text = all_reasons()[number];
        CHECK(static_cast<int>(text.reason) == number);
        CHECK(words.insert(text.word).second);
        CHECK((explain({text.reason, 3, 4}).find('3', text.text.size()) == std::string::npos) ==
              text.numbers.empty());
    }
}

TEST_CASE("a local time that may have come round a loop does not displace another") {
    Panel panel(2);
    panel.sources[0].route = {.root = 11, .local = true};
    panel.sources[1].route = {.root = 10, .local = true};
    panel.sources[1].feasible = false;
    panel.poll({{-500}, {500}}, 4);
    CHECK(panel.reasons() == "nearest not_utc");
}

TEST_CASE("a node serves the UTC that it inherited rather than a local time") {
    Panel panel(1);
    panel.poll({{0}});
    panel.own.inherited = true;
    panel.sources[0].route = {.root = 10, .local = true};
    CHECK_FALSE(panel.poll({{500}}).route.local);
    CHECK(panel.last.bound);
}

TEST_CASE("a node that has never seen a reference does not lead a group in holdover") {
    const bool has_seen = GENERATE(false, true);
    Panel panel(1);
    panel.make_peer(0, 0, 900);
    panel.memory.ever_rooted = has_seen;
    CHECK(panel.poll({{0}}, 2).route.hops == (has_seen ? 0 : 1));
}

TEST_CASE("a clock on this host that another source contradicts does not give the bound") {
    Panel panel(3);
    panel.sources[0].kind = SourceKind::refclock;
    CHECK(panel.poll({{-3, 1}, {3, 1}, {0, 9}}).bound.value().interval.half_width() == Approx(4));
}

TEST_CASE("a clock that states no error joins the estimate, and has no say in the bound") {
    const auto [claims, reasons] = GENERATE(table<Claims, std::string>({
        {{{0.005, 1e-6}, {0, 0.01}, {0, 0.01}, {0, 0.01}}, "estimate_only nearest nearest nearest"},
        {{{0.005, 1e-6}, {0, 0.01}}, "estimate_only nearest"},
        {{{0.5, 1e-6}, {0, 0.01}}, "outvoted nearest"},
        {{{0, 1e-6}}, "no_bound"},
        {{{0, 1e-6}, {0, 0.01}, {9, 0.01}}, "no_bound no_majority no_majority"},
    }));
    Panel panel(claims.size());
    panel.sources[0].kind = SourceKind::refclock;
    panel.sources[0].bounded = false;
    for (int poll = 0; poll < 3; ++poll) {
        const Selection& selection = panel.poll(claims);
        CHECK(panel.reasons() == reasons);
        CHECK(!selection.alarm);
        REQUIRE(selection.bound.has_value() == reasons.ends_with("nearest"));
        CHECK((!selection.bound || selection.bound->interval.half_width() == Approx(0.01)));
    }
}

TEST_CASE("peers in holdover outvote one another") {
    Panel panel(3);
    for (std::size_t i = 0; i < 3; ++i) {
        panel.make_peer(i, 0, 77);
    }
    panel.poll({{5}, {0}, {0}});
    CHECK(panel.reasons() == "outvoted nearest nearest");
}

TEST_CASE("a source that moves at a wrong rate loses its pull before it has moved far") {
    Panel panel(3);
    panel.poll(Claims(3), 40);
    panel.sources[2].link.fast.period.seconds *= 1.001;
    panel.decide();
    CHECK(panel.reasons() == "nearest nearest far_out");
}

TEST_CASE("while routes are being found, a miss like the others' keeps its full pull") {
    // A path can explain the first of these misses. The second is only typical.
    const Claims claims =
        GENERATE(Claims{{0}, {0}, {0.5e-3}}, Claims{{0, 9}, {0}, {-5e-4}, {5e-4}});
    Panel panel(claims.size());
    panel.poll(claims);
    for (Measurement& source : panel.sources) {
        source.distance = claims.size() == 3 ? source.distance : 1e-6;
    }
    panel.decide();
    CHECK(panel.reasons().find("far_out") == std::string::npos);
}

TEST_CASE("a clock on this host keeps its pull, however far the servers are from it") {
    Panel panel(3);
    panel.sources[2].kind = SourceKind::refclock;
    panel.poll(Claims(3), 40);
    CHECK(panel.poll({{0}, {0}, {1.5e-3}}).verdicts[2].link.value().restraint == 1);
}

TEST_CASE("peers downstream do not take the pull from the only source upstream") {
    Panel panel(3);
    panel.make_peer(1, 2);
    panel.make_peer(2, 2);
    panel.poll(Claims(3), 40);
    CHECK(panel.poll({{1.5e-3}, {0}, {0}}).verdicts[0].link.value().restraint == 1);
}

TEST_CASE("a short cut needs no trial while routes are being found") {
    Panel panel(3);
    for (std::size_t i = 0; i < 3; ++i) {
        panel.make_peer(i, 3);
    }
    panel.poll(Claims(3), 3);
    panel.make_peer(0, 0);
    CHECK(panel.poll(Claims(3)).route.hops == 1);
}

}  // namespace
}  // namespace meshclock::selecting
