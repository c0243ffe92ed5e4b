// SPDX-License-Identifier: MIT OR GPL-2.0
// One node, against packets made by hand. Whole networks are in scenarios_test.cpp.
#include <meshclock/formula.h>

#include <random>

#include "catch.hpp"
#include "node/node.hpp"
#include "ntp/packet.hpp"

using namespace meshclock;

namespace {

constexpr Timestamp kEpoch{1'800'000'000s};
constexpr Endpoint kStranger{Address::v4(0xC0000263), 40000};

Endpoint host(std::size_t number) {
    return {Address::v4(0x0A000001 + static_cast<std::uint32_t>(number)), 123};
}

/// A node whose counter is exact, and whose sources are 100 µs away.
class Bench {
public:
    explicit Bench(const NodeConfig& config, std::size_t sources = 1,
                   SourceKind kind = SourceKind::server)
        : node(config, std::mt19937_64{1}, now) {
        for (std::size_t i = 0; i < sources; ++i) {
            node.set_address(node.add_source({"source", kind}), host(i), now);
        }
    }

    /// May alter each reply, which starts out true. False withholds it.
    std::function<bool(SourceId, ntp::Packet&)> tamper = [](SourceId, ntp::Packet&) {
        return true;
    };

    void run(double seconds) {
        const Cycles end = now.plus(from_seconds(seconds).count());
        while (node.next_deadline() < end) {
            now = std::max(now, node.next_deadline());
            Actions actions;
            node.on_timer(now, actions);
            const ntp::WireTime arrival = ntp::to_wire(truth() + 100us);
            now = now.plus(200'000);
            for (const Outgoing& request : actions.packets) {
                polls.push_back(static_cast<double>(now.count) * 1e-9);
                last_request = ntp::parse(request.bytes()).value();
                last_reply = {.mode = ntp::kModeServer,
                              .stratum = 1,
                              .precision = -25,
                              .origin = last_request.transmit,
                              .receive = arrival,
                              .transmit = arrival};
                if (tamper(request.source.value(), last_reply)) {
                    deliver(request.to, last_reply,
                            together && &request != &actions.packets.back());
                }
            }
        }
        now = end;
    }

    /// The node's answer, if it gives one.
    std::optional<ntp::Packet> deliver(const Endpoint& from, const ntp::Packet& packet,
                                       bool more = false) {
        Outgoing wire;
        wire.size = ntp::write(packet, wire.buffer);
        Actions actions;
        now = now.plus(stamp_delay.count());
        node.on_packet(from, wire.bytes(), {now, stamps, stamp_error}, now, actions, more);
        updates += actions.update ? 1 : 0;
        samples += actions.samples.size();
        last_ticket = actions.packets.empty() ? 0 : actions.packets[0].ticket;
        return actions.packets.empty() ? std::nullopt : ntp::parse(actions.packets[0].bytes());
    }

    [[nodiscard]] Timestamp truth() const { return kEpoch + Duration{now.count}; }
    [[nodiscard]] double error() const {
        return to_seconds(from_unix_ns(meshclock_time_at(&node.formula(), now.count)) - truth());
    }
    [[nodiscard]] meshclock_status status() const {
        return meshclock_status_at(&node.formula(), now.count);
    }
    [[nodiscard]] SourceState state(SourceId id) const {
        return node.report(now).sources[id].state;
    }
    [[nodiscard]] SourceReport source() const { return node.report(now).sources[0]; }
    [[nodiscard]] PacketCounts counts() const { return node.report(now).packets; }

    Cycles now;
    Node node;
    std::vector<double> polls;
    ntp::Packet last_request;
    ntp::Packet last_reply;
    std::uint64_t last_ticket = 0;
    std::size_t samples = 0;
    std::size_t updates = 0;
    bool together = false;  ///< Replies to one round of polls are read in one batch.
    StampSource stamps = StampSource::user;  ///< Of arrivals, like the next two.
    Duration stamp_delay{};
    Duration stamp_error{};
};

NodeConfig each_second() {
    NodeConfig config;
    config.poll = 1s;
    config.allow = {{kStranger.address, 120}};
    return config;
}

void delay_by(ntp::Packet& reply, Duration error) {
    reply.receive = reply.transmit = ntp::to_wire(ntp::from_wire(reply.receive) + error);
}

}  // namespace

TEST_CASE("a node says that it has no time until it has, and then serves a true root distance") {
    Bench bench(each_second());
    const ntp::Packet request{.version = 3, .transmit = {42}};
    CHECK_FALSE(bench.deliver(kStranger, request).value().synchronized());
    bench.run(10);
    const ntp::Packet reply = bench.deliver(kStranger, request).value();
    CHECK(reply.stratum == 2);
    CHECK(reply.version == 3);
    CHECK(reply.origin.bits == 42);
    CHECK(reply.reference_id == 0x0A000001);
    CHECK(std::chrono::abs(ntp::from_wire(reply.transmit) - bench.truth()) < 1us);
    CHECK(reply.error_limit() >= 100e-6);
    CHECK(reply.error_limit() < 200e-6);
}

TEST_CASE("a node serves allowed hosts and its peers, and nobody else") {
    const SourceKind kind = GENERATE(SourceKind::server, SourceKind::peer);
    Bench bench(each_second(), 1, kind);
    CHECK(bench.deliver(host(0), {}).has_value() == (kind == SourceKind::peer));
    CHECK_FALSE(bench.deliver(host(1), {}));
    CHECK_FALSE(bench.deliver(kStranger, {.mode = 6}));
    CHECK(bench.counts().denied == (kind == SourceKind::peer ? 1 : 2));
    CHECK(bench.counts().unexpected == 1);
}

TEST_CASE("a reply counts once, and only from the address asked and with its cookie") {
    Bench bench(each_second());
    bench.tamper = [](SourceId, ntp::Packet&) { return false; };
    bench.run(1);
    ntp::Packet forged = bench.last_reply;
    ++forged.origin.bits;
    bench.deliver(host(0), forged);
    bench.deliver(host(1), bench.last_reply);
    CHECK(bench.counts().replies_received == 0);
    bench.deliver(host(0), bench.last_reply);
    bench.deliver(host(0), bench.last_reply);
    CHECK(bench.counts().replies_received == 1);
    CHECK(bench.counts().unexpected == 3);
}

TEST_CASE("a reply that was held for longer than the round trip is malformed") {
    Bench bench(each_second());
    bench.tamper = [](SourceId, ntp::Packet& reply) {
        reply.transmit.bits += std::uint64_t{1} << 32U;
        return true;
    };
    bench.run(10);
    CHECK(bench.counts().malformed == 10);
    CHECK(bench.status() == MESHCLOCK_UNSYNCHRONIZED);
}

TEST_CASE("a wrong server is outvoted, even if it answers first") {
    Bench bench(each_second(), 3);
    bench.tamper = [](SourceId id, ntp::Packet& reply) {
        delay_by(reply, id == 0 ? 1h : 0h);
        return true;
    };
    bench.run(5);
    CHECK(bench.state(0) == SourceState::falseticker);
    CHECK(bench.state(1) == SourceState::upstream);
    CHECK(std::abs(bench.error()) < 1e-6);
}

TEST_CASE("a silent server delays the start only briefly") {
    Bench bench(each_second(), 2);
    bench.tamper = [](SourceId id, ntp::Packet&) { return id == 0; };
    bench.run(5);
    CHECK(bench.status() == MESHCLOCK_SYNCHRONIZED);
    CHECK(bench.state(1) == SourceState::unreachable);
}

TEST_CASE("after 8 missed polls a node is in holdover, and keeps its stratum") {
    Bench bench(each_second());
    bench.run(20);
    bench.tamper = [](SourceId, ntp::Packet&) { return false; };
    bench.run(7);
    CHECK(bench.status() == MESHCLOCK_SYNCHRONIZED);
    bench.run(3);
    CHECK(bench.status() == MESHCLOCK_HOLDOVER);
    CHECK(bench.deliver(kStranger, {}).value().stratum == 2);
    bench.tamper = [](SourceId, ntp::Packet&) { return true; };
    bench.run(1);
    CHECK(bench.status() == MESHCLOCK_SYNCHRONIZED);
}

TEST_CASE("without a set interval, a server gets a short burst and then 64 to 1024 s") {
    Bench bench({});
    bench.run(200000);
    CHECK(bench.polls[3] < 7);
    for (std::size_t i = 4; i < bench.polls.size(); ++i) {
        REQUIRE(bench.polls[i] - bench.polls[i - 1] > 63.999);
        REQUIRE(bench.polls[i] - bench.polls[i - 1] < 1025);
    }
}

TEST_CASE("three servers give the first time after two exchanges each, even if one was slow") {
    Bench bench({}, 3);
    const std::size_t slow_round = GENERATE(0, 1);
    bench.tamper = [&](SourceId, ntp::Packet&) {
        if ((bench.polls.size() - 1) / 3 == slow_round) {
            bench.now = bench.now.plus(20'000'000);
        }
        return true;
    };
    bench.run(2);
    CHECK(bench.status() == MESHCLOCK_UNSYNCHRONIZED);
    bench.run(1.3);
    CHECK(bench.status() == MESHCLOCK_SYNCHRONIZED);
    for (int poll = 0; poll < 3; ++poll) {
        CHECK(std::abs(bench.error()) < 50e-6);
        bench.run(2);
    }
}

TEST_CASE("replies that come together are judged once, and before a request is answered") {
    Bench bench(each_second(), 3, SourceKind::peer);
    bench.run(10);
    std::vector<ntp::Packet> replies;
    bench.tamper = [&](SourceId, ntp::Packet& reply) {
        replies.push_back(reply);
        return false;
    };
    while (replies.size() < 3) {
        bench.run(1e-3);
    }
    bench.updates = 0;
    bench.deliver(host(0), replies[0], true);
    bench.deliver(host(1), replies[1], true);
    CHECK(bench.updates == 0);
    SECTION("at the last of them") {
        bench.deliver(host(2), replies[2]);
    }
    SECTION("at the last datagram, whatever that is") {
        bench.deliver(kStranger, replies[2]);
    }
    SECTION("at a request") {
        CHECK(bench.deliver(kStranger, {.transmit = {42}}, true).has_value());
    }
    CHECK(bench.updates == 1);
}

TEST_CASE("a source that keeps jumping is outvoted, though its replies come with the others'") {
    Bench bench(each_second(), 3, SourceKind::peer);
    bench.together = true;
    bench.run(10);
    Duration error{};
    bench.tamper = [&](SourceId id, ntp::Packet& reply) {
        delay_by(reply, id == 2 ? error += 1s : 0s);
        return true;
    };
    bench.run(10);
    CHECK(bench.state(2) == SourceState::falseticker);
    const std::uint64_t count = bench.now.count;
    const meshclock_formula& formula = bench.node.formula();
    const std::int64_t time = meshclock_time_at(&formula, count);
    CHECK(meshclock_latest_at(&formula, count, time) - time < 1'000'000);
}

TEST_CASE("the interval lengthens on a link that is noisy but steady") {
    Bench bench({});
    std::mt19937 random(1);
    bench.tamper = [&](SourceId, ntp::Packet& reply) {
        const Duration out{random() % 4'000'000};
        delay_by(reply, out);
        bench.now = bench.now.plus(out.count() + static_cast<std::int64_t>(random() % 4'000'000));
        return true;
    };
    bench.run(100000);
    CHECK(bench.node.report(bench.now).sources[0].poll >= 256);
}

TEST_CASE("the kiss code RATE slows polling down, and DENY ends it") {
    Bench bench(each_second());
    const bool deny = GENERATE(false, true);
    bench.tamper = [&](SourceId, ntp::Packet& reply) {
        reply.stratum = 0;
        reply.reference_id = deny ? ntp::tag("DENY") : ntp::tag("RATE");
        return true;
    };
    bench.run(60);
    CHECK(bench.polls.size() == (deny ? 1 : 5));
    CHECK((bench.state(0) == SourceState::refused) == deny);
}

TEST_CASE("a request of version 1 or in the symmetric mode is answered, and earns nothing") {
    Bench bench(each_second());
    bench.run(10);
    const auto [version, mode, port, answer] =
        GENERATE(table<std::uint8_t, std::uint8_t, std::uint16_t, int>({
            {1, 0, 40000, ntp::kModeServer},
            {1, 0, 123, -1},  // In version 1 this is a reply.
            {2, 0, 40000, -1},
            {3, ntp::kModeActive, 123, ntp::kModePassive},
            {4, ntp::kModePassive, 123, -1},
        }));
    const auto reply = bench.deliver({kStranger.address, port}, {.leap = 3,
                                                                 .version = version,
                                                                 .mode = mode,
                                                                 .origin = {1},
                                                                 .receive = {2},
                                                                 .transmit = {42}});
    CHECK((reply ? reply->mode : -1) == answer);
    CHECK((!reply ||
           (reply->version == version && reply->origin.bits == 42 && reply->synchronized())));
    CHECK(bench.last_ticket == 0);
    CHECK(bench.node.report(bench.now).sources.size() == 1);
}

TEST_CASE("a host with only a reference clock follows it after its counter has jumped far ahead") {
    Cycles now;
    Node node({}, std::mt19937_64{1}, now);
    const SourceId clock = node.add_source({"clock", SourceKind::refclock, {}, {1s, 1s}});
    const bool timer_first = GENERATE(false, true);
    for (Duration truth = 1s; truth <= 30s; truth += 1s) {
        now = now.plus(Duration{truth == 20s ? 90 * 24h : 1s}.count());
        Actions actions;
        if (timer_first) {
            node.on_timer(now, actions);
        }
        node.on_sample(clock, {now, kEpoch + truth, now, 1ms}, now, actions);
        node.on_timer(now, actions);
    }
    CHECK(meshclock_status_at(&node.formula(), now.count) == MESHCLOCK_SYNCHRONIZED);
    CHECK(std::chrono::abs(from_unix_ns(meshclock_time_at(&node.formula(), now.count)) - kEpoch -
                           30s) < 1ms);
}

TEST_CASE("an interleaved client is told once when the previous reply really left") {
    Bench bench(each_second());
    bench.run(10);
    const auto ask = [&](ntp::WireTime origin, std::uint64_t receive) {
        bench.now = bench.now.plus(1'000'000);
        return bench.deliver(kStranger, {.origin = origin, .receive = {receive}, .transmit = {2}})
            .value();
    };
    const ntp::Packet first = ask({99}, 1);
    CHECK(first.origin.bits == 2);
    CHECK(first.transmit != first.receive);
    bench.node.on_sent(bench.last_ticket, {bench.now.plus(30'000), StampSource::bpf});
    CHECK(ask(first.receive, 2).origin.bits == 2);
    CHECK(bench.last_ticket == 0);

    const ntp::Packet second = ask(first.receive, 1);
    CHECK(second.origin.bits == 1);
    CHECK(to_seconds(ntp::from_wire(second.transmit) - ntp::from_wire(first.receive)) ==
          Approx(30e-6).margin(5e-9));
    CHECK(ask(first.receive, 1).origin.bits == 2);
}

TEST_CASE("a server's interleaved replies are used if its stated departures are early") {
    Bench bench(each_second());
    const Duration early = GENERATE(0us, 40us);
    ntp::WireTime noted;
    bench.tamper = [&](SourceId, ntp::Packet& reply) {
        const ntp::Packet& request = bench.last_request;
        const bool interleaved = noted.bits != 0 && request.origin == noted;
        const ntp::WireTime previous = noted;
        noted = request.origin.bits != 0 ? reply.receive : ntp::WireTime{};
        if (interleaved) {
            reply.origin = request.receive;
            reply.transmit = ntp::to_wire(ntp::from_wire(previous) + early);
        }
        bench.now = bench.now.plus(early.count());
        return true;
    };
    bench.run(100);
    CHECK(bench.source().true_departures == (early > 0us));
    CHECK(std::abs(bench.error()) < 100e-9);
    CHECK(bench.source().bound.value() < 150e-6);
}

TEST_CASE("a missed stamp costs one sample, and a change of stamps does not move the clock") {
    Bench bench(each_second());
    const auto stamp_in = [&](StampSource source) {
        bench.stamps = source;
        bench.stamp_delay = source == StampSource::user ? 20us : 0us;
    };
    stamp_in(StampSource::bpf);
    bench.run(100);
    stamp_in(StampSource::user);
    bench.run(1);
    stamp_in(StampSource::bpf);
    bench.run(10);
    CHECK(bench.source().missed_stamps == 1);
    CHECK(bench.samples == bench.polls.size() - 1);
    CHECK(bench.source().rx_stamps == StampSource::bpf);

    stamp_in(StampSource::user);
    for (int i = 0; i < 200; ++i) {
        bench.run(1);
        REQUIRE(std::abs(bench.error()) < 1e-6);
    }
    CHECK(bench.source().rx_stamps == StampSource::user);
}

TEST_CASE("a receive stamp's own uncertainty widens the one end of the bound that rests on it") {
    Bench bench(each_second());
    bench.stamp_error = 1ms;
    bench.run(20);
    CHECK(bench.source().bound.value() == Approx(0.65e-3).margin(0.05e-3));
    const meshclock_formula& formula = bench.node.formula();
    CHECK(formula.time_ns - formula.earliest_ns > 1'100'000);
}
