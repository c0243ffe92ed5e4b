// SPDX-License-Identifier: MIT OR GPL-2.0
// The choice of peers, and reference clocks.
#include "mesh/fleet.hpp"

#include <meshclock/formula.h>

#include <random>

#include "catch.hpp"
#include "clock/system_time_map.hpp"
#include "node/node.hpp"
#include "sim/fleet.hpp"
#include "sim/topology.hpp"

using namespace meshclock;

namespace {

constexpr Timestamp kEpoch{1'800'000'000s};

std::vector<Endpoint> addresses(std::uint32_t count) {
    std::vector<Endpoint> members;
    members.reserve(count);
    for (std::uint32_t number = 0; number < count; ++number) {
        members.push_back({Address::v4(0x0a000001 + number), 123});
    }
    return members;
}

using Links = std::set<std::pair<std::size_t, std::size_t>>;

/// From each member to each that it chooses.
Links choices_among(const std::vector<Endpoint>& members) {
    const PeerRings rings(members, 6);
    Links links;
    for (std::size_t node = 0; node < members.size(); ++node) {
        for (const std::size_t peer : rings.choose(members[node], [](auto) { return true; })) {
            links.emplace(node, peer);
        }
    }
    return links;
}

/// Polls what it is told to once a second, and finds a host dead after 4 polls.
struct Poller {
    explicit Poller(const std::vector<Endpoint>& members) {
        fleet.set_members({members.begin() + 1, members.end()}, members.front(), 6);
    }

    void run(int seconds) {
        for (const double end = now + seconds; now < end; ++now) {
            std::map<Endpoint, Fleet::Health> health;
            for (const auto& [member, since] : polled) {
                health[member] = alive.contains(member) ? Fleet::Health::answering
                                 : now - since < 4      ? Fleet::Health::on_trial
                                                        : Fleet::Health::dead;
            }
            const std::set<Endpoint> wanted = fleet.review(health, now, 64);
            std::erase_if(polled, [&](const auto& old) { return !wanted.contains(old.first); });
            for (const Endpoint& member : wanted) {
                polled.emplace(member, now);
            }
            most_polled = std::max(most_polled, polled.size());
        }
    }

    [[nodiscard]] std::set<Endpoint> links() const {
        std::set<Endpoint> links = alive;
        std::erase_if(links, [&](const Endpoint& member) { return !polled.contains(member); });
        return links;
    }

    Fleet fleet;
    std::set<Endpoint> alive;
    std::map<Endpoint, double> polled;
    std::size_t most_polled = 0;
    double now = 0;
};

/// A system clock that is read eight times a second, on a counter of nanoseconds.
struct SteeredClock {
    void run(int readings) {
        for (int i = 0; i < readings; ++i) {
            advance(125ms);
            map.add({now, time, now}, origin);
        }
    }
    void advance(Duration elapsed) {
        now = now.plus(elapsed.count());
        time += from_seconds(to_seconds(elapsed) * rate);
    }

    SystemTimeMap map{Period{1e-9}};
    Cycles now;
    Timestamp time = kEpoch;
    Duration origin{};
    double rate = 1;
};

}  // namespace

TEST_CASE("a fleet of 10,000 is connected and shallow, also with a fifth of it dead") {
    for (const double dead : {0.0, 0.2}) {
        sim::Scenario scenario;
        sim::add_fleet(scenario, {.nodes = 10'000, .dead = dead});
        CHECK(std::ranges::max(sim::hops_of(scenario)) <= 8);
        CHECK(scenario.links.size() <= 3 * scenario.nodes.size());
    }
}

TEST_CASE("members choose each other, and a newcomer changes three links and adds six") {
    const Links before = choices_among(addresses(300));
    CHECK(std::ranges::all_of(before, [&](const auto& link) {
        return link.first != link.second && before.contains({link.second, link.first});
    }));
    const Links after = choices_among(addresses(301));
    CHECK(std::ranges::count_if(before, [&](auto link) { return !after.contains(link); }) == 2 * 3);
    CHECK(std::ranges::count_if(after, [&](auto link) { return !before.contains(link); }) == 2 * 6);
}

TEST_CASE("a node finds its peers in a fleet that is nearly all dead, and keeps them") {
    const std::vector<Endpoint> members = addresses(1000);
    Poller poller(members);
    for (std::size_t i = 1; i < members.size(); i += 25) {
        poller.alive.insert(members[i]);
    }
    std::set<Endpoint> expected;
    const auto is_alive = [&](std::size_t i) { return poller.alive.contains(members[i]); };
    for (const std::size_t i : PeerRings(members, 6).choose(members.front(), is_alive)) {
        expected.insert(members[i]);
    }
    poller.run(3000);
    int unchanged = 0;
    for (int second = 0; second < 1500; ++second) {
        poller.run(1);
        unchanged += poller.links() == expected ? 1 : 0;
    }
    CHECK(unchanged == 1500);
    CHECK(poller.most_polled <= 18);
}

TEST_CASE("a resolver that gives 8 of 100 addresses at a time leaves the roll nearly whole") {
    std::vector<Endpoint> all = addresses(100);
    std::mt19937_64 random{1};
    Roll roll;
    std::size_t least = all.size();
    for (int lookup = 0; lookup < 500; ++lookup) {
        std::ranges::shuffle(all, random);
        roll.add(std::span{all}.first(8), {});
        least = lookup < 100 ? least : std::min(least, roll.members().size());
    }
    CHECK(least >= 93);
}

TEST_CASE("an address that leaves a name goes after two lookups, or after one if it is dead") {
    const std::vector<Endpoint> all = addresses(50);
    Roll roll;
    roll.add(all, {});
    roll.add(addresses(48), {all[0], all[49]});
    CHECK(roll.members() == addresses(49));
    roll.add(addresses(48), {});
    CHECK(roll.members() == addresses(48));
}

TEST_CASE("a sample is placed within its doubt although the system clock's rate changes") {
    for (const double rate : {1.0, 1.0005, 0.92}) {
        SteeredClock clock;
        clock.run(4);
        clock.advance(50ms);
        clock.rate = rate;
        clock.advance(10ms);
        const auto [at, time] = std::pair{clock.now, clock.time};
        clock.run(3);
        const SystemTimeMap::Moment moment = clock.map.locate(time).value();
        CHECK(std::abs(moment.at - at) <= moment.doubt.count());
        CHECK(to_seconds(moment.doubt) < std::abs(rate - 1) * 0.25 + 1e-8);
    }
}

TEST_CASE("a sample from before a step of the system clock is not used") {
    SteeredClock clock;
    clock.run(8);
    const Timestamp before_step = clock.time;
    clock.time -= 700ms;
    clock.origin -= 700ms;
    clock.run(8);
    REQUIRE(clock.time > before_step);
    CHECK_FALSE(clock.map.locate(before_step));
    clock.run(12);
    CHECK(clock.map.locate(clock.time - 100ms).value().at == clock.now.plus(-100'000'000));
}

TEST_CASE("the jitter of a reference clock is averaged") {
    Cycles now;
    Node node({}, std::mt19937_64{1}, now);
    const SourceId clock = node.add_source({"clock", SourceKind::refclock, {}, {1s, 1s}});
    std::mt19937_64 random{2};
    std::normal_distribution jitter{0.0, 2e-3};
    double squares = 0;
    for (int second = 1; second <= 400; ++second) {
        now = now.plus(1'000'000'000);
        const Timestamp truth = kEpoch + from_seconds(second * (1 + 40e-6));
        Actions actions;
        node.on_timer(now, actions);
        node.on_sample(clock, {now, truth + from_seconds(jitter(random)), now, 50ms}, now, actions);
        if (second > 200) {
            const meshclock_formula& formula = node.formula();
            const auto time = meshclock_time_at(&formula, now.count);
            squares += std::pow(to_seconds(from_unix_ns(time) - truth), 2);
        }
    }
    CHECK(std::sqrt(squares / 200) < 2e-3 / 4);
}
