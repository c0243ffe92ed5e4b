// SPDX-License-Identifier: MIT OR GPL-2.0
// Each test runs one file of scenarios/selection: a set-up that any operator has.
#include "scenario_run.hpp"

namespace meshclock::sim {
namespace {

/// When each of the client's requests left, up to `end`, to the nearest 5 ms.
std::vector<std::pair<double, std::string>> requests_of(Run& run, double end) {
    std::vector<std::pair<double, std::string>> requests;
    std::map<std::string, std::uint64_t> sent;
    for (Duration now = 16s; now < from_seconds(end);
         now = std::max(now + 5ms, run.host(0).next_wake(now) - 50ms)) {
        run.run_until(to_seconds(now));
        for (const SourceReport& source :
             run.host(0).agent()->report(run.host(0).counter(now)).sources) {
            if (std::exchange(sent[source.name], source.sent) != source.sent && now > 30s) {
                requests.emplace_back(to_seconds(now), source.name);
            }
        }
    }
    return requests;
}

/// What a plain client is told, at the instant to which the run has come.
ntp::Packet ask(Run& run, std::size_t node, double now) {
    Outgoing request;
    request.size = ntp::write({.transmit = {1}}, request.buffer);
    Actions actions;
    const Cycles counter = run.host(node).counter(from_seconds(now));
    run.host(node).agent()->on_packet(endpoint_of(99), request.bytes(), {counter}, counter,
                                      actions);
    return ntp::parse(actions.packets.at(0).bytes()).value();
}

TEST_CASE("a near server leads two whose path is a second slower one way, from the first time on") {
    Run run("selection/near-server-and-two-lopsided-ones");
    CHECK(run.watch({0}, 0, 30).error < 1e-3);
    run.check_right({0}, 30, 7200, 1e-3);
    CHECK(run.source(0, "far1").state == SourceState::upstream);
    run.check_truthful();
}

TEST_CASE("a server with a wrong date that answers first is not followed") {
    const auto [name, others] =
        GENERATE(table<std::string, double>({{"wrong-date-answers-5s", 21},
                                             {"wrong-date-answers-30s", 46},
                                             {"future-date-answers-5s", 21}}));
    INFO(name);
    Run run("selection/" + name + "-before-the-others");
    CHECK(run.watch({0}, 16, others + 2).always(MESHCLOCK_UNSYNCHRONIZED));
    run.check_right({0}, others + 10, 120, 1e-3);
    CHECK(run.source(0, "s1").state == SourceState::falseticker);
    run.check_truthful();
}

TEST_CASE("a wrong date that nothing shows is given up within 10 s of the others' first replies") {
    Run run("selection/future-date-answers-30s-before-the-others");
    double first_reply = 46;
    for (run.run_until(first_reply); run.source(0, "s2").received == 0;
         run.run_until(first_reply)) {
        first_reply += 0.1;
    }
    run.check_right({0}, first_reply + 10, 120, 1e-3);
}

TEST_CASE("a lone server that boots in 1970 is followed when it is corrected") {
    Run run("selection/lone-server-boots-in-1970");
    CHECK(run.watch({0}, 30, 59).error > 50 * 365 * 86400.0);
    run.check_right({0}, 60 + 64 + 10, 300, 1e-3);
}

TEST_CASE("a server that admits to more than max_distance is not used, and one at 10 s is") {
    Run run("selection/servers-admit-to-large-errors");
    CHECK(run.watch({0, 1, 2}, 1, 20).always(MESHCLOCK_UNSYNCHRONIZED));
    run.check_right({3}, 20, 30);
    CHECK(explain(run.source(0, "s1").grounds)
              .ends_with("max_distance allows: 20.0 s, against 16.0 s"));
    CHECK(run.reason(1, "s2") == Reason::max_distance);
    CHECK(run.reason(2, "s3") == Reason::max_distance);
}

TEST_CASE("the estimated error and the bound take in a server's precision") {
    Run run("selection/whole-second-stamps");
    const Seen seen = run.watch({0}, 30, 3600);
    const double estimated =
        static_cast<double>(run.host(0).agent()->formula().estimated_error_ns) * 1e-9;
    CHECK(seen.error > 0.1);
    CHECK(seen.error < 2 * estimated);
    run.check_truthful();
}

TEST_CASE("a server in holdover keeps its stratum, and a new client follows it") {
    Run run("selection/client-of-a-server-in-holdover");
    CHECK(run.watch({1}, 45, 60).always(MESHCLOCK_HOLDOVER));
    CHECK(ask(run, 1, 60).stratum == 2);
    run.check_right({0}, 60, 100, 50e-6);
    run.check_truthful();
}

TEST_CASE(
    "a ring of servers that has lost its source comes to rest, with one of them in holdover") {
    Run run("selection/ring-of-servers");
    const Seen seen = run.watch({0, 1, 2}, 70, 150);
    CHECK(seen.statuses[MESHCLOCK_SYNCHRONIZED] == 2 * seen.statuses[MESHCLOCK_HOLDOVER]);
    run.check_truthful();
}

TEST_CASE("an isolated site keeps a common time that is marked as local, until UTC comes") {
    Run run("selection/isolated-site");
    CHECK(run.watch({0, 1, 2, 3}, 2, 90).always(MESHCLOCK_UNSYNCHRONIZED));
    const Timestamp leaders = ntp::from_wire(ask(run, 0, 90).transmit);
    CHECK(std::chrono::abs(leaders - kStartOfRun - 90s) > 20s);
    int steered = 0;
    for (const std::size_t node : {0, 1, 2, 3}) {
        const ntp::Packet reply = ask(run, node, 90);
        CHECK((reply.synchronized() && reply.stratum >= 10 &&
               reply.reference_id == ntp::kLocalTimeId));
        CHECK(std::chrono::abs(ntp::from_wire(reply.transmit) - leaders) < 20us);
        steered += run.host(node).agent()->local_formula() != nullptr ? 1 : 0;
    }
    CHECK(steered == 3);
    run.check_right({0, 1, 2, 3}, 120, 140, 20e-6);
    CHECK(ask(run, 0, 140).stratum == 2);
    run.check_truthful();
}

TEST_CASE("replies that are dropped for their timestamps are shown with that reason") {
    Run run("selection/broken-replies");
    CHECK(run.watch({0}, 2, 30).always(MESHCLOCK_UNSYNCHRONIZED));
    CHECK(run.reason(0, "late") == Reason::bad_timestamps);
    CHECK(run.source(0, "late").grounds.value == Approx(2));
    CHECK(run.reason(0, "rounds") == Reason::wrong_origin);
    CHECK(run.host(0).log().size() == 2);
}

TEST_CASE("a server that answers only version 3 is used if its version is set") {
    Run run("selection/server-of-version-3");
    run.check_right({0}, 10, 30);
    CHECK(run.reason(0, "told") == Reason::nearest);
    CHECK(run.reason(0, "untold") == Reason::no_reply);
}

TEST_CASE("requests to five servers are spread out") {
    Scenario scenario = scenario_named("selection/five-servers");
    const bool adapts = GENERATE(true, false);
    scenario.poll = adapts ? std::nullopt : std::optional{16.0};
    Run run(scenario);
    const auto requests = requests_of(run, adapts ? 6 * 3600 : 600);
    CHECK(requests.size() > 100);
    for (std::size_t i = 1; i < requests.size(); ++i) {
        REQUIRE(requests[i].first - requests[i - 1].first > 1);
    }
}

TEST_CASE("the poll field of a RATE kiss is obeyed, and the kiss is shown as the reason") {
    Run run("selection/always-kisses");
    run.run_until(3600);
    CHECK(run.source(0, "s1").sent <= 3);
    CHECK(run.reason(0, "s1") == Reason::rate_limited);
}

TEST_CASE("each source obeys its own settings") {
    Run run("selection/settings-of-one-source");
    run.run_until(300);
    CHECK(run.host(0).read(300s).error == Approx(20e-6).margin(3e-6));
    CHECK(run.source(0, "preferred").weight == 1);
    CHECK(run.reason(0, "plain") == Reason::not_preferred);
    CHECK(run.reason(0, "shifted") == Reason::not_preferred);
    CHECK(run.reason(0, "watched") == Reason::noselect);
    CHECK(run.source(0, "watched").link.value().offset == Approx(5).margin(1e-3));
    CHECK(run.reason(0, "strict") == Reason::max_distance);
    CHECK(run.source(0, "slow").poll == 8);
    CHECK(run.source(0, "pool").sent <= 4 + 300 / 64);
    run.check_truthful();
}

TEST_CASE("a pool's member is never asked within 64 s after its first burst, even in an alarm") {
    Run run("selection/pool-member-jumps");
    std::map<std::string, double> last;
    for (const auto& [time, name] : requests_of(run, 3600)) {
        REQUIRE(time - std::exchange(last.try_emplace(name, -99).first->second, time) > 63.9);
    }
    CHECK(run.reason(0, "p1") == Reason::outvoted);
    run.check_right({0}, 3600, 3600, 20e-6);
    run.check_truthful();
}

}  // namespace
}  // namespace meshclock::sim
