// SPDX-License-Identifier: MIT OR GPL-2.0
// What holds for select() on any sources. Each seed draws a history of them.
#include <algorithm>
#include <numeric>

#include "select_bench.hpp"
#include "sim/random.hpp"

namespace meshclock::selecting {
namespace {

using sim::Random;

/// From a wholly one-sided path of 1 s to a symmetric one of 10 µs.
Claim honest_claim(Random& random) {
    const double error = 1e-5 * std::pow(1e5, random.uniform());
    const double side = random.chance(0.3) ? (random.chance(0.5) ? 1 : -1) : random.uniform(-1, 1);
    return {side * (error - 2e-9), error};
}

Panel random_panel(Random& random, std::size_t count) {
    Panel panel(count);
    panel.policy.liars = static_cast<unsigned>(random.below(3));
    for (std::size_t i = 0; i < count; ++i) {
        if (random.chance(0.5)) {
            panel.make_peer(i, static_cast<unsigned>(random.below(4)),
                            random.chance(0.2) ? 77 : kReferenceRoot);
        } else if (random.chance(0.2)) {
            panel.sources[i].kind = SourceKind::refclock;
        }
        panel.sources[i].prefer = random.chance(0.1);
    }
    return panel;
}

/// Time passes, and one source answers or falls silent.
void advance(Panel& panel, Random& random, double chance_of_a_lie) {
    panel.wait(random.uniform(0, random.chance(0.02) ? 1000 : 1));
    const std::size_t index = random.below(panel.sources.size());
    Claim claim = honest_claim(random);
    if (random.chance(chance_of_a_lie)) {
        claim.offset += random.chance(0.5) ? 3 : random.uniform(-0.1, 0.1);
        panel.sources[index].jumps += random.below(2);
    }
    panel.hear(index, claim);
    if (random.chance(0.1)) {
        panel.sources[index].obstacle = Grounds{Reason::no_reply};
    }
}

bool same(const std::optional<Bound>& a, const std::optional<Bound>& b) {
    const auto parts = [](const Bound& any) {
        return std::tuple{any.interval.earliest, any.interval.latest, any.periods.min.seconds,
                          any.periods.max.seconds};
    };
    return a && b ? parts(*a) == parts(*b) : !a && !b;
}

bool same(const Verdict& a, const Verdict& b) {
    const auto parts = [](const Verdict& any) {
        return std::tuple{any.state,
                          any.grounds.reason,
                          any.grounds.value,
                          any.bears_bound,
                          any.link ? any.link->restraint : 0,
                          any.link ? any.link->asymmetry : 0};
    };
    return parts(a) == parts(b);
}

std::optional<Bound> rival_in(const Selection& selection) {
    return selection.memory.doubt ? std::optional{selection.memory.doubt->rival} : std::nullopt;
}

TEST_CASE("the order of the sources does not matter") {
    int alarms = 0;
    for (std::uint64_t seed = 0; seed < 60; ++seed) {
        INFO("seed " << seed);
        Random random(seed);
        Panel panel = random_panel(random, 1 + random.below(7));
        Memory shuffled_memory;
        for (int step = 0; step < 80 && !panel.last.disproved; ++step) {
            advance(panel, random, 0.1);
            std::vector<Measurement> shuffled = panel.sources;
            for (std::size_t i = 1; i < shuffled.size(); ++i) {
                std::swap(shuffled[i], shuffled[random.below(i + 1)]);
            }
            Belief own = panel.own;
            own.clock = own.time ? own.time->time.fast.at(own.now) : Timestamp{};
            const Selection other = select(shuffled, own, shuffled_memory, panel.policy);
            shuffled_memory = other.memory;
            const Selection& first = panel.decide();
            REQUIRE((same(first.bound, other.bound) && same(rival_in(first), rival_in(other))));
            REQUIRE((std::tie(first.alarm, first.disproved, first.route.root, first.route.hops) ==
                     std::tie(other.alarm, other.disproved, other.route.root, other.route.hops)));
            REQUIRE(std::ranges::all_of(shuffled, [&](const Measurement& source) {
                return same(other.verdicts[&source - shuffled.data()],
                            first.verdicts[source.key - 1]);
            }));
            alarms += first.alarm ? 1 : 0;
        }
    }
    CHECK(alarms > 60);
}

TEST_CASE("honest sources on any paths are never accused, and the bound holds the truth") {
    int bounds = 0;
    for (std::uint64_t seed = 0; seed < 60; ++seed) {
        INFO("seed " << seed);
        Random random(seed);
        Panel panel = random_panel(random, 1 + random.below(8));
        for (int step = 0; step < 100; ++step) {
            advance(panel, random, 0);
            const Selection& selection = panel.decide();
            REQUIRE_FALSE((selection.alarm || selection.disproved || selection.memory.doubt));
            REQUIRE(std::ranges::none_of(selection.verdicts, [](const Verdict& verdict) {
                return text_of(verdict.grounds.reason).warns &&
                       verdict.grounds.reason != Reason::no_reply;
            }));
            REQUIRE((!selection.bound || panel.covers(0)));
            bounds += selection.bound ? 1 : 0;
        }
    }
    CHECK(bounds > 4000);
}

TEST_CASE("one more honest source never makes the bound false") {
    int with_a_liar = 0;
    for (std::uint64_t seed = 0; seed < 3000; ++seed) {
        INFO("seed " << seed);
        Random random(seed);
        Panel panel = random_panel(random, 2 + random.below(6));
        panel.policy.liars = 1;
        std::vector<Claim> claims(panel.sources.size());
        std::ranges::generate(claims, [&] { return honest_claim(random); });
        // The promise against a liar is for three servers or more.
        if (claims.size() > 3 && random.chance(0.7)) {
            const Panel servers(claims.size());
            panel.sources = servers.sources;
            claims[0].offset += claims[0].error * random.uniform(-4, 4);
        }
        Panel fewer = panel;
        fewer.sources.pop_back();
        if (fewer.poll({claims.begin(), claims.end() - 1}).bound && fewer.covers(0)) {
            REQUIRE((!panel.poll(claims).bound || panel.covers(0)));
            with_a_liar += std::abs(claims[0].offset) > claims[0].error ? 1 : 0;
        }
    }
    CHECK(with_a_liar > 500);
}

}  // namespace
}  // namespace meshclock::selecting
