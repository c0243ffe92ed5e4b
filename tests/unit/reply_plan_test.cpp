// SPDX-License-Identifier: MIT OR GPL-2.0
#include "server/reply_plan.hpp"

#include "catch.hpp"
#include "leap_world.hpp"

namespace {

using namespace meshclock;

/// What the node itself answers at that reading of its counter.
ntp::Packet socket_reply(Node& node, Cycles at) {
    std::array<std::uint8_t, ntp::kHeaderSize> request{};
    ntp::write({.transmit = {42}}, request);
    Actions actions;
    node.on_packet(leap_world::host(99), request, {at, StampSource::bpf}, at, actions);
    return ntp::parse(actions.packets.at(0).bytes()).value();
}

TEST_CASE("a plan gives the node's own replies, through slews, leap seconds and smears") {
    const int leap = GENERATE(1, -1);
    const auto [mode, start] = GENERATE(std::pair<LeapMode, Duration>{LeapMode::step, -30s},
                                        std::pair<LeapMode, Duration>{LeapMode::smear, -30s},
                                        std::pair<LeapMode, Duration>{LeapMode::smear, -12h - 30s});
    leap_world::World world{leap,
                            start,
                            {leap_world::Habit::honest},
                            4s,
                            {.mode = mode, .list = leap_world::list_with(leap)}};
    int planned = 0;
    for (Duration at = start + 20s; at < start + 40s; at += 370ms) {
        world.run_until(at);
        const serve_plan plan = world.node.server().plan(world.now());
        const Cycles from = world.now();
        const meshclock_formula formula = world.node.formula();
        for (Duration later = 0s; later < 350ms; later += 50ms) {
            world.run_until(at + later);
            if (world.node.formula().anchor != formula.anchor ||
                world.now() - from > 1'900'000'000) {
                break;
            }
            const Cycles now = world.now();
            const auto* stretch = std::ranges::find_if(
                plan.stretches,
                [&](const serve_stretch& any) { return now.count - any.start < any.cycles; });
            if (stretch == std::end(plan.stretches)) {
                // A leap second has more bends than one plan can hold.
                CHECK(std::chrono::abs(world.elapsed()) < 1100ms);
                continue;
            }
            ++planned;
            serve_fields ours{};
            serve_evaluate(stretch, now.count - stretch->start, now.count - stretch->start, &ours);
            const ntp::Packet theirs = socket_reply(world.node, now);
            CAPTURE(leap, mode, world.elapsed().count());
            CHECK(std::tie(stretch->leap, stretch->stratum, stretch->precision,
                           stretch->reference_id) ==
                  std::tie(theirs.leap, theirs.stratum, theirs.precision, theirs.reference_id));
            // 50 of NTP's units are 12 ns.
            CHECK(ours.receive - theirs.receive.bits + 50 < 100);
            CHECK(ours.reference - theirs.reference.bits + 50 < 100);
            CHECK(ours.transmit == ours.receive + 1);
            CHECK(ours.root_delay + 2 * ours.root_dispersion - theirs.root_delay -
                      2 * theirs.root_dispersion <=
                  1);
        }
    }
    CHECK(planned > 200);
}

TEST_CASE("a node without a time plans no reply") {
    leap_world::World world{0, -1h, {leap_world::Habit::dead}, 4s};
    world.run_until(-59min);
    CHECK(std::ranges::all_of(world.node.server().plan(world.now()).stretches,
                              [](const serve_stretch& stretch) { return stretch.cycles == 0; }));
}

}  // namespace
