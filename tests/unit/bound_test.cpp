// SPDX-License-Identifier: MIT OR GPL-2.0
// What makes the UTC bound tight: its target, its parts, and the shortest of many paths.
#include "scenario_run.hpp"
#include "sim/simulate.hpp"

namespace meshclock::sim {
namespace {

BoundReport bound_report(Run& run, double time) {
    run.run_until(time);
    return run.host(0).agent()->report(run.host(0).counter(from_seconds(time))).bound;
}

TEST_CASE(
    "a bound target is met by polling only the source that can meet it, and no more than it "
    "needs") {
    Run run("bound/target");
    CHECK(run.watch({0}, 100, 1200).width / 2 < 200e-6);
    CHECK(run.source(0, "near").poll >= 2);
    CHECK(run.source(0, "far").poll >= 64);
    const BoundReport report = bound_report(run, 1200);
    CHECK(report.shortfall == Shortfall::none);
    CHECK(report.parts.value().path == Approx(65e-6).margin(20e-6));
    CHECK_FALSE(run.logged(0, "`bound_target`"));
    run.check_truthful();
}

TEST_CASE("a bound target that cannot be met names its obstacle, and breaks no source's limit") {
    Scenario scenario = scenario_named("bound/target");
    Shortfall expected = Shortfall::drift;
    SECTION("a long round trip") {
        scenario.links[0].path.delay = {300e-6};
        expected = Shortfall::round_trip;
    }
    SECTION("a server that admits to more") {
        scenario.nodes[1].claimed_error = 300e-6;
        expected = Shortfall::upstream;
    }
    SECTION("a least interval") {
        scenario.links[0].options.min_poll = 64s;
    }
    SECTION("a pool") {
        scenario.links[0].options.pool = true;
        scenario.links[1].options.pool = true;
    }
    Run run(scenario);
    CHECK(bound_report(run, 1200).shortfall == expected);
    CHECK(run.source(0, "near").poll >= 64);
    CHECK(run.logged(0, "`bound_target` " + std::string{explain(expected)}));
}

TEST_CASE("the largest change of rate that is reported is the counter's true one") {
    Scenario scenario = scenario_named("bound/target");
    const double swing = GENERATE(0.0, 2e-6);
    scenario.nodes[0].oscillator.swing = swing;
    scenario.nodes[0].oscillator.swing_period = 3600;
    Run run(scenario);
    CHECK_FALSE(bound_report(run, 20).rate_change);
    CHECK(bound_report(run, 5000).rate_change.value() == Approx(2 * swing).margin(0.4e-6));
}

TEST_CASE("a clock that is outside its proven bound does not keep the bound wide for minutes") {
    Run run("bound/first-time-through-congestion");
    CHECK(run.watch({0}, 0, 10).error > 0.03);
    CHECK(run.watch({0}, 50, 120).width < 1e-3);
    run.check_truthful();
}

TEST_CASE("several ports find the shortest route each way, for the estimate and for the bound") {
    Scenario scenario = scenario_named("bound/hashed-link");
    Summary errors[2];
    Summary widths[2];
    for (scenario.seed = 1; scenario.seed <= 3; ++scenario.seed) {
        for (const bool many : {false, true}) {
            scenario.peer_ports = many ? 32 : 1;
            const Result result = simulate(scenario);
            CHECK(result.total.counts.bound_violations == 0);
            errors[many].add(result.rms());
            widths[many].add(result.total.accuracy.bound_width.mean());
        }
    }
    CHECK(errors[true].rms() < errors[false].rms() / 3);
    CHECK(widths[true].mean() < 0.85 * widths[false].mean());
}

TEST_CASE("behind a firewall that passes only port 123, several ports do no harm") {
    Scenario scenario = scenario_named("bound/hashed-link");
    scenario.links[0].path.only_port_123 = true;
    scenario.links[0].path.spread = 0;
    Run run(scenario);
    run.check_right({1}, 20, 500);
    const SourceReport source = run.source(1, "n0");
    CHECK(source.reach >= 0xfe);
    CHECK(source.sent - source.received < 16);
    run.check_truthful();
}

}  // namespace
}  // namespace meshclock::sim
