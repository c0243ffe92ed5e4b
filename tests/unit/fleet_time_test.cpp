// SPDX-License-Identifier: MIT OR GPL-2.0
// Fleet time in the scenarios of scenarios/fleet. The anchors are a, b and c, and d and e are not.
#include "scenario_run.hpp"
#include "sim/random_fleet.hpp"
#include "sim/simulate.hpp"

namespace meshclock::sim {
namespace {

enum FleetHost : std::size_t { kHostA, kHostB, kHostC, kHostD, kHostE };
constexpr double kTightFleetBound = 250e-6;

class FleetRun : public Run {
public:
    explicit FleetRun(const std::string& name) : Run("fleet/" + name) {}

    FleetReading read(std::size_t node, double time) {
        run_until(time);
        return host(node).read_fleet(from_seconds(time)).value_or(FleetReading{});
    }

    /// Returns the id that all of them have throughout.
    std::uint64_t check_tight(Nodes nodes, int from, int to) {
        const std::uint64_t id = read(*nodes.begin(), from).id;
        for (int time = from; time <= to; ++time) {
            for (const std::size_t node : nodes) {
                const FleetReading reading = read(node, time);
                INFO("node " << node << " at " << time);
                REQUIRE(reading.status == MESHCLOCK_SYNCHRONIZED);
                REQUIRE(reading.id == id);
                REQUIRE(reading.bound.half_width() < kTightFleetBound);
            }
        }
        return id;
    }

    std::uint64_t check_all_tight(int from, int to) {
        return check_tight({kHostA, kHostB, kHostC, kHostD, kHostE}, from, to);
    }

    AnchorRole role(std::size_t node, double time) {
        run_until(time);
        return host(node)
            .agent()
            ->fleet()
            .report(host(node).counter(from_seconds(time)))
            .front()
            .role;
    }

    /// Since the last call.
    std::uint64_t violations() {
        Counts counts;
        for (const std::size_t node : {kHostA, kHostB, kHostC, kHostD, kHostE}) {
            counts += host(node).take_counts();
        }
        CHECK(counts.fleet_checks > 0);
        return counts.fleet_violations;
    }
};

double lead_of(const FleetReading& reading, double time) {
    return to_seconds(reading.time - kStartOfRun) - time;
}

TEST_CASE("an anchor that reboots is silent for a lease, and can then stand in for another") {
    FleetRun run("anchor-reboots");
    const std::uint64_t id = run.check_all_tight(80, 99);
    CHECK(run.check_tight({kHostB, kHostC, kHostD, kHostE}, 100, 134) == id);
    CHECK(run.role(kHostA, 135) == AnchorRole::silent);
    CHECK(run.role(kHostA, 140) == AnchorRole::active);
    CHECK(run.check_tight({kHostA, kHostC, kHostD, kHostE}, 190, 260) == id);
    CHECK(run.violations() == 0);
}

TEST_CASE("fleet time goes on undisturbed when every agent restarts at once") {
    FleetRun run("all-agents-restart");
    const std::uint64_t id = run.check_all_tight(90, 99);
    CHECK(run.read(kHostE, 103).bound.half_width() < 2 * kTightFleetBound);
    CHECK(run.check_all_tight(115, 150) == id);
    CHECK(run.violations() == 0);
}

TEST_CASE("a majority of the anchors that reboot quickly take up the same fleet time") {
    FleetRun run("two-anchors-reboot");
    const std::uint64_t id = run.check_all_tight(90, 99);
    CHECK(run.read(kHostE, 150).status == MESHCLOCK_HOLDOVER);
    CHECK(run.check_all_tight(260, 270) == id);
    CHECK(run.violations() == 0);
}

TEST_CASE(
    "anchors that were all off begin a new fleet time, and a host that was cut off joins it") {
    FleetRun run("all-anchors-reboot");
    const std::uint64_t old_id = run.read(kHostE, 80).id;
    const std::uint64_t new_id = run.check_tight({kHostA, kHostB, kHostC, kHostD}, 280, 290);
    CHECK(new_id != old_id);
    CHECK(run.read(kHostE, 295).id == old_id);
    CHECK(run.check_all_tight(330, 340) == new_id);
    CHECK(run.violations() == 0);
}

TEST_CASE("the smaller side of a partition has a growing bound, and the larger a tight one") {
    FleetRun run("partition");
    const std::uint64_t id = run.check_all_tight(90, 99);
    CHECK(run.read(kHostE, 120).bound.half_width() < 1e-3);
    CHECK(run.check_tight({kHostA, kHostB, kHostD}, 121, 190) == id);
    const FleetReading apart = run.read(kHostE, 195);
    CHECK((apart.id == id && apart.status == MESHCLOCK_HOLDOVER));
    CHECK(apart.bound.half_width() == Approx(0.13).epsilon(0.1));
    CHECK(run.check_all_tight(215, 230) == id);
    CHECK(run.violations() == 0);
}

TEST_CASE("fleet time follows a jump of UTC at 50 ppm, and keeps its id and its bound") {
    FleetRun run("server-jumps");
    run.check_all_tight(90, 99);
    CHECK(std::abs(lead_of(run.read(kHostE, 99), 99)) < 1e-3);
    const double before = lead_of(run.read(kHostE, 200), 200);
    run.check_all_tight(200, 300);
    CHECK(lead_of(run.read(kHostE, 300), 300) - before == Approx(-5e-3).epsilon(0.1));
    CHECK(run.read(kHostE, 300).id == FleetRun("server-jumps").read(kHostE, 50).id);
    CHECK(run.violations() == 0);
}

TEST_CASE("fleet time needs no server") {
    FleetRun run("no-server");
    const std::uint64_t id = run.check_all_tight(60, 299);
    CHECK(run.check_tight({kHostB, kHostC, kHostD, kHostE}, 300, 400) == id);
    CHECK(run.host(kHostE).read(400s).status == MESHCLOCK_UNSYNCHRONIZED);
    CHECK(run.violations() == 0);
}

TEST_CASE(
    "a host whose counter fails withdraws its fleet time within two polls, and harms no other") {
    const auto [name, faulty, known_by] = GENERATE(table<std::string, std::size_t, int>(
        {{"anchor-paused", kHostA, 112}, {"relay-jumps", kHostD, 102}}));
    FleetRun run(name);
    const std::uint64_t id = run.check_all_tight(90, 99);
    CHECK(run.check_tight({kHostB, kHostC, kHostE}, 100, known_by) == id);
    CHECK(run.read(faulty, known_by).status == MESHCLOCK_UNSYNCHRONIZED);
    CHECK(run.violations() > 0);  // The promise assumes sound counters.
    CHECK(run.check_all_tight(130, 150) == id);
    CHECK(run.role(kHostA, 150) == AnchorRole::active);
    CHECK(run.violations() == 0);
}

TEST_CASE("the judge of fleet time finds a reading that ends before an earlier one began") {
    FleetJudge judge;
    const auto reading = [](std::uint64_t id, Duration earliest, Duration latest) {
        return FleetReading{
            id, MESHCLOCK_SYNCHRONIZED, {}, {Timestamp{earliest}, Timestamp{latest}}};
    };
    CHECK_FALSE(judge.breach_by(reading(1, 10ns, 20ns)));
    CHECK_FALSE(judge.breach_by(reading(1, 0ns, 10ns)));
    CHECK_FALSE(judge.breach_by(reading(2, 0ns, 5ns)));
    CHECK(judge.breach_by(reading(1, 0ns, 9ns)) == 1ns);
}

TEST_CASE("the first random schedules of faults keep fleet time's promise") {
    Tally tally{.ignores_utc = true};
    for (std::uint64_t seed = 1; seed <= 4; ++seed) {
        const Scenario scenario = parse_scenario(random_fleet(seed), "random-fleet");
        tally.add(scenario, simulate(scenario));
    }
    CHECK(tally.counts.fleet_checks > 0);
    CHECK(tally.violated.empty());
    CHECK(tally.stuck.empty());
}

}  // namespace
}  // namespace meshclock::sim
