// SPDX-License-Identifier: MIT OR GPL-2.0
// Each test runs one file of scenarios/faults. docs/reliability.md gives the rules.
#include "scenario_run.hpp"
#include "sim/simulate.hpp"

namespace meshclock::sim {
namespace {

TEST_CASE("a fault of the counter shows at the next exchange, and is over in 10 polls") {
    const auto [name, node, at] = GENERATE(table<std::string, std::size_t, double>({
        {"vm-paused", 1, 3640},
        {"vm-migrated", 1, 40},
        {"counter-runs-backwards", 1, 40},
        {"counter-stalls", 1, 40},
        {"counter-changes-rate", 1, 40},
        {"long-pause-with-two-servers", 2, 140},
        {"restart-after-a-pause", 1, 30},
    }));
    INFO(name);
    Run run(name);
    CHECK(run.watch({node}, at + 1.1, at + 2).ever(MESHCLOCK_UNSYNCHRONIZED));
    run.check_right({node}, at + 10, at + 30, 20e-6);
    CHECK(run.check_truthful().excused_unproved == 0);
}

TEST_CASE("a slip of the counter that contradicts nothing still leaves the bound true") {
    Run run("counter-slips");
    run.check_right({1}, 79, 80, 2e-3);  // It is slewed out at 500 ppm.
    CHECK(run.check_truthful().excused_unproved == 0);
}

TEST_CASE("the bound follows a counter that wanders further than it should") {
    Run run("counter-wanders");
    CHECK(run.watch({1}, 0, 43200).ever(MESHCLOCK_SYNCHRONIZED));
    run.check_truthful();
}

TEST_CASE("a paused node does not drag its neighbours") {
    Run run("relay-paused");
    run.check_right({2, 3, 4}, 40, 57);
    run.check_right({1, 2, 3, 4}, 57, 80);
    run.check_truthful();
}

TEST_CASE("nodes whose only way to the reference is paused keep their own time") {
    Run run("only-relay-paused");
    const Seen meanwhile = run.watch({2, 3}, 40, 57);
    CHECK_FALSE(meanwhile.ever(MESHCLOCK_UNSYNCHRONIZED));
    CHECK(meanwhile.error < 20e-6);
    run.check_right({1, 2, 3}, 60, 80, 20e-6);
    run.check_truthful();
}

TEST_CASE("nodes that are paused together do not outvote their server") {
    Run run("mesh-paused");
    run.check_right({1, 2}, 50, 55, 20e-6);
    run.check_right({1, 2, 3, 4}, 55, 80, 20e-6);
    run.check_truthful();
}

TEST_CASE("one of four servers is outvoted, and is not followed when it is the last") {
    Run run("one-of-four-servers-jumps");
    run.check_right({4}, 30, 69);
    CHECK(run.source(4, "n0").state == SourceState::falseticker);
    CHECK(run.logged(4, "n0 is not used"));
    const Seen alone = run.watch({4}, 80, 110);
    CHECK(alone.always(MESHCLOCK_HOLDOVER));
    CHECK(alone.width < 2e-3);
    run.check_truthful();
}

TEST_CASE("the only server's jump past the limit is refused and reported, but not for ever") {
    Run run("only-server-jumps");
    const Seen refused = run.watch({1}, 41.1, 99);
    CHECK(refused.always(MESHCLOCK_HOLDOVER));
    CHECK(refused.error < 20e-6);
    CHECK(refused.width > 3600);
    CHECK(run.source(1, "n0").state == SourceState::jumped);
    CHECK(run.logged(1, "n0 is refused"));
    CHECK(run.source(1, "n0").grounds.value == Approx(3600));
    run.check_truthful();
    const Seen followed = run.watch({1}, 110, 130);
    CHECK(followed.always(MESHCLOCK_SYNCHRONIZED));
    CHECK(followed.error == Approx(3600));
}

TEST_CASE("by default a server that is a year out is refused, and is followed when it is right") {
    Run run("only-server-jumps-and-returns");
    const Seen seen = run.watch({1}, 100, 6000);
    CHECK_FALSE(seen.ever(MESHCLOCK_UNSYNCHRONIZED));
    CHECK(seen.error < 1e-3);
    CHECK(run.logged(1, "n0 is refused"));
    CHECK(run.watch({1}, 6000, 7200).width < 0.05);
    run.check_truthful();
}

TEST_CASE("the kiss code RATE slows the polls, and wears off") {
    Run run("kiss-rate");
    run.watch({1}, 30, 30);
    CHECK(run.source(1, "n0").poll == 8);
    run.check_right({1}, 290, 300);
    CHECK(run.source(1, "n0").poll == 1);
}

TEST_CASE("the kiss codes DENY and RSTR end the polls of that server alone") {
    Run run("kiss-deny");
    run.check_right({3}, 20, 60);
    for (const char* server : {"n0", "n1"}) {
        CHECK(run.source(3, server).state == SourceState::refused);
        CHECK(run.source(3, server).sent <= 21);
    }
}

TEST_CASE("a forged kiss code is ignored") {
    Run run("kiss-forged");
    run.check_right({1}, 20, 60);
    CHECK(run.source(1, "n0").state == SourceState::upstream);
}

TEST_CASE("replies that are late, doubled and out of order do not move the clock") {
    Run run("reordering");
    CHECK(run.watch({1}, 50, 100).error < 20e-6);
    run.check_right({1}, 100, 150);
    CHECK_FALSE(run.logged(1, "n0 contradicts"));
    run.check_truthful();
}

TEST_CASE("after a day's outage the first answer restores the time, without a step") {
    constexpr double kHour = 3600;
    Run run("day-long-outage");
    const Seen away = run.watch({1}, 6 * kHour, 27 * kHour);
    CHECK(away.always(MESHCLOCK_HOLDOVER));
    CHECK(away.width > 2 * 15e-6 * 24 * kHour);
    CHECK_FALSE(run.watch({1}, 27 * kHour, 27 * kHour + 1024).ever(MESHCLOCK_UNSYNCHRONIZED));
    run.check_right({1}, 27 * kHour + 1200, 30 * kHour, 3e-3);
    run.check_truthful();
}

TEST_CASE("without its reference a group stays together in holdover, and rejoins by slewing") {
    Run run("reference-dies");
    const Seen early = run.watch({1, 2, 3, 4}, 900, 1000);
    const Seen late = run.watch({1, 2, 3, 4}, 1000, 1919);
    CHECK(late.always(MESHCLOCK_HOLDOVER));
    CHECK(late.width > 3 * early.width);
    CHECK(late.spread < late.error / 5);
    CHECK_FALSE(run.watch({1, 2, 3, 4}, 1920, 2080).ever(MESHCLOCK_UNSYNCHRONIZED));
    run.check_right({1, 2, 3, 4}, 2080, 2400, 20e-6);
    run.check_truthful();
}

TEST_CASE("a peer that lies neither drags its neighbours nor falsifies their bounds") {
    using enum Reason;
    const auto [about, victim, liar, reason] =
        GENERATE(table<std::string, std::size_t, std::string, Reason>({
            {"time", 3, "n1", outvoted},
            {"time-a-little", 3, "n1", far_out},
            {"bound", 3, "n1", inconsistent},
            {"time-and-bound", 3, "n1", far_out},
            {"distance", 3, "n1", short_cut},
            {"residual", 1, "n3", false_residual},
            {"shared-exchange", 3, "n1", false_exchange},
        }));
    INFO(about);
    Run run("peer-lies-about-" + about);
    run.check_right({1, 2, 3, 4}, 40, 90);
    CHECK(run.reason(victim, liar) == reason);
    CHECK(run.logged(victim, liar + " " + std::string{text_of(reason).text}) ==
          text_of(reason).warns);
    run.check_truthful();
}

TEST_CASE("with liars = 0 a bound that is too tight is believed") {
    Scenario scenario = scenario_named("peer-lies-about-time-and-bound");
    scenario.policy.liars = 0;
    scenario.baselines = false;
    CHECK(simulate(scenario).total.counts.bound_violations > 0);
}

TEST_CASE("a warm start spares the clock the error of an unknown rate") {
    Scenario scenario = scenario_named("warm-start");
    const double warm = Run(scenario).watch({1}, 6401, 6600).error;
    scenario.warm_start = false;
    const double cold = Run(scenario).watch({1}, 6401, 6600).error;
    CHECK(warm < cold / 2);
}

TEST_CASE("a saved rate that is wrong does not falsify the bound") {
    Run run("warm-start-on-another-machine");
    run.watch({1}, 6402, 6700);
    run.check_right({1}, 6700, 7040, 2e-3);
    CHECK(run.check_truthful().excused_unproved == 0);
}

}  // namespace
}  // namespace meshclock::sim
