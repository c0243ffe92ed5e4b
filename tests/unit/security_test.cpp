// SPDX-License-Identifier: MIT OR GPL-2.0
// Seals against forgery and replay. chronyd checks AES-CMAC, in tests/system/test_keys.py.
#include "sealed_pair.hpp"
#include "server/survey.hpp"

namespace meshclock::sealed {

TEST_CASE("a reply that is altered, stripped, replayed or a bare kiss is not used") {
    const Authentication way = any_way();
    Pair pair(way);
    CHECK(pair.exchange(5) == 5);
    CHECK(pair.synchronized());
    CHECK(pair.source().authentication == way);

    const Buffer reply = pair.ask(pair.request());
    int used = 0;
    for (std::size_t at = 0; at < reply.size(); ++at) {
        Buffer forged = reply;
        forged[at] ^= 1U;
        used += pair.take(forged) ? 1 : 0;
    }
    CHECK(used == 0);
    const std::uint64_t failures = pair.source().auth_failures;
    ntp::Packet plain = ntp::parse(reply).value();
    CHECK_FALSE(pair.take(bytes_of(plain)));
    plain.mesh.reset();
    CHECK_FALSE(pair.take(bytes_of(plain)));
    plain.stratum = 0;
    plain.reference_id = ntp::tag("DENY");
    CHECK_FALSE(pair.take(bytes_of(plain)));
    CHECK(pair.source().auth_failures == failures + 3);

    CHECK(pair.take(reply));
    CHECK_FALSE(pair.take(reply));
    CHECK(pair.exchange(1) == 1);
}

TEST_CASE("a request that is altered or cut short gets no protected time") {
    Pair pair(any_way());
    pair.exchange(3);
    const Buffer request = pair.request();
    int served = 0;
    for (std::size_t at = 0; at < request.size(); ++at) {
        Buffer forged = request;
        forged[at] ^= 1U;
        for (const Buffer& packet : {forged, Buffer(request.data(), request.data() + at)}) {
            const auto reply = ntp::parse(pair.ask(packet));
            served += reply && reply->synchronized() && reply->protection != ntp::Protection::none;
        }
    }
    CHECK(served == 0);
    CHECK(pair.server_counts().unauthentic > 0);
}

TEST_CASE("a reply under another of our NTP keys is not used") {
    Pair pair(Authentication::key);
    Buffer reply = pair.ask(pair.request());
    auth::write_mac(*keys().ntp.find(8), reply);
    CHECK_FALSE(pair.take(reply));
}

TEST_CASE("only the mesh key does without allow") {
    const Authentication way = any_way();
    CHECK(Pair(way, {}).exchange(3) == (way == Authentication::mesh_key ? 3 : 0));
}

TEST_CASE("a holder of the mesh key is adopted where it receives, and not where it is replayed") {
    Pair pair(Authentication::mesh_key, {});
    const Buffer first = pair.request();
    for (int i = 0; i < 3; ++i) {
        pair.ask(first, kElsewhere);
    }
    pair.take(pair.ask(first));
    CHECK(pair.adopted().empty());

    // The thief is quicker than the true request.
    const Buffer second = pair.request();
    pair.ask(second, kElsewhere);
    CHECK(pair.take(pair.ask(second)));
    CHECK(pair.adopted() == std::vector{kClient});

    Pair other(Authentication::mesh_key, {});
    other.exchange(1);
    other.ask(other.request(), {kClient.address, 124});
    CHECK(other.adopted().empty());
}

TEST_CASE("replayed and unsealed requests leave a link's follow-up alone") {
    Pair pair(Authentication::mesh_key);
    const Buffer oldest = pair.request();
    pair.take(pair.ask(oldest));
    const Buffer request = pair.request();
    const Buffer reply = pair.ask(request);
    pair.take(reply);

    CHECK(pair.ask(request).empty());
    CHECK(pair.ask(oldest).empty());
    CHECK(pair.server_counts().replayed == 2);
    CHECK_FALSE(mesh_of(pair.ask(stripped(request))).follow_up);
    const Buffer next = pair.request();
    CHECK_FALSE(mesh_of(pair.ask(next, kElsewhere)).follow_up);
    CHECK(mesh_of(pair.ask(next)).follow_up.value().raw_received == mesh_of(reply).raw_received);
}

TEST_CASE("a request from before its sender was forgotten is not fresh") {
    Pair pair(Authentication::mesh_key);
    pair.exchange(2);
    const Buffer old = pair.request();
    const SharedKeys shared = keys();
    SECTION("in a restart") {
        pair.server.on_counter_reset({.poll = 1s, .reference = true}, pair.now);
    }
    SECTION("for want of room") {
        ntp::Packet crowd = ntp::parse(old).value();
        for (crowd.mesh->incarnation = 1; crowd.mesh->incarnation <= 1024;
             ++crowd.mesh->incarnation) {
            auth::Token token;
            for (const std::uint64_t sequence : {1U, 2U}) {
                Buffer packet = bytes_of(crowd);
                packet.resize(old.size());
                auth::write_mesh_seal({shared.mesh.data(), sequence, token}, packet);
                token = auth::check_mesh_seal(shared.mesh, pair.ask(packet)).value().token;
            }
        }
    }
    pair.take(pair.ask(old));
    CHECK_FALSE(mesh_of(pair.ask(pair.request())).follow_up);
}

TEST_CASE("an adopted peer is kept for as long as usual after a reset of the counter") {
    Pair pair(Authentication::mesh_key);
    pair.exchange(4);
    REQUIRE(pair.adopted().size() == 1);
    pair.now = pair.now.plus(Duration{GENERATE(-24h, 24h)}.count());
    pair.server.on_counter_reset({.poll = 1s, .reference = true}, pair.now);
    Actions actions;
    pair.server.on_timer(pair.now.plus(Duration{2s}.count()), actions);
    CHECK(pair.adopted().size() == 1);
    pair.server.on_timer(pair.now.plus(Duration{20s}.count()), actions);
    CHECK(pair.adopted().empty());
}

TEST_CASE("a request that is turned back on its sender does not end the link") {
    Pair pair(Authentication::mesh_key);
    pair.exchange(3);
    const Buffer own_reply = pair.deliver(pair.client, kServer, pair.request());
    CHECK_FALSE(pair.take(own_reply));
    CHECK(pair.client_counts().replayed == 1);
    CHECK(pair.source().state == SourceState::upstream);
}

TEST_CASE("an allowed host without the mesh key follows, and is never adopted") {
    Pair pair(Authentication::mesh_key);
    pair.client.set_security({});
    CHECK(pair.exchange(5) == 5);
    CHECK(pair.synchronized());
    CHECK(mesh_of(pair.ask(pair.request())).follow_up);
    pair.client.set_security({.keys = keys({"another"})});
    CHECK(pair.exchange(3) == 0);
    CHECK(pair.adopted().empty());
}

TEST_CASE("the mesh key is rotated without losing an exchange") {
    Pair pair(Authentication::mesh_key, {});
    for (const SharedKeys& step : {keys({"key", "new"}), keys({"new", "key"}), keys({"new"})}) {
        for (Node* node : {&pair.client, &pair.server}) {
            node->set_security({.keys = step});
            CHECK(pair.exchange(3) == 3);
        }
    }
    pair.client.set_security({.keys = keys({"key"})});
    CHECK(pair.exchange(3) == 0);
}

TEST_CASE("a peer that lacks our first key is asked under the next") {
    Pair pair(Authentication::mesh_key, {});
    pair.client.set_security({.keys = keys({"new", "key"})});
    CHECK(pair.exchange(10) == 8);
}

TEST_CASE("a survey is answered only under the mesh key, and in secret") {
    Pair pair(Authentication::mesh_key);
    const auth::MeshKeys both = keys({"key", "another"}).mesh;
    const auto ask = [&](const auth::MeshKey& key, auth::SurveyKind kind) {
        return pair.ask(auth::seal_survey(key, kind, survey::write_question({42})), kElsewhere);
    };
    const Buffer answer = ask(both[0], auth::SurveyKind::question);
    const auto opened = auth::open_survey(both, auth::SurveyKind::answer, answer);
    CHECK(survey::parse_page(opened.value().body).value().question.nonce == 42);
    CHECK(std::string(answer.begin(), answer.end()).find("system clock") == std::string::npos);
    CHECK_FALSE(auth::open_survey(both, auth::SurveyKind::question, answer));
    CHECK(ask(both[1], auth::SurveyKind::question).empty());
}

TEST_CASE("a MAC that overlaps the mesh field earns no longer reply") {
    Pair pair(Authentication::key);
    Buffer request = bytes_of({.mesh = ntp::MeshField{.incarnation = 1}});
    request.resize(request.size() + 4);
    // The tag's start has to pass for the end of a residual, which about one in 18 does.
    for (std::uint32_t cookie = 0; pair.server_counts().requests_served == 0; ++cookie) {
        REQUIRE(cookie < 1000);
        ntp::ByteWriter(auth::Room(request).subspan(40)).put(cookie);
        auth::write_mac(*keys().ntp.begin(), request);
        CHECK(pair.ask(request).empty());
    }
}

TEST_CASE("a source without its keys sends nothing") {
    Node node({.poll = 1s}, std::mt19937_64{1}, {});
    const SourceAuth auth = GENERATE(SourceAuth{.nts = true}, SourceAuth{.key = 9});
    node.set_address(node.add_source({"server", SourceKind::server, auth}), kServer, {});
    Actions actions;
    node.on_timer(node.next_deadline(), actions);
    CHECK(node.report({}).sources[0].sent == 1);
    CHECK(actions.packets.empty());
}

TEST_CASE("a request to a server tells nothing of the client's clock") {
    Pair pair(Authentication::none);
    pair.exchange(10);
    REQUIRE(pair.synchronized());
    std::uint64_t ones = 0;
    std::uint64_t zeros = 0;
    for (int i = 0; i < 32; ++i) {
        Buffer request = pair.request();
        const std::uint64_t cookie = ntp::parse(request).value().transmit.bits;
        ones |= cookie;
        zeros |= ~cookie;
        CHECK(request == bytes_of({.transmit = {cookie}}));
    }
    CHECK((ones & zeros) == UINT64_MAX);
}

TEST_CASE("a sealed reply bears the time at which its sealing ends") {
    Pair pair(Authentication::key);
    // Checking the request takes 5 µs, and sealing the reply 400 ns.
    bool sealing = false;
    pair.server.set_security({.keys = keys(), .read_counter = [&] {
                                  sealing = !sealing;
                                  return pair.now = pair.now.plus(sealing ? 5000 : 400);
                              }});
    pair.exchange(20);
    Buffer request = bytes_of({.transmit = {1}});
    request.resize(request.size() + auth::kMacSize);
    auth::write_mac(*keys().ntp.begin(), request);
    const ntp::Packet reply = ntp::parse(pair.ask(request)).value();
    CHECK(to_seconds(ntp::from_wire(reply.transmit) - ntp::from_wire(reply.receive)) ==
          Approx(5400e-9).margin(5e-9));
}

}  // namespace meshclock::sealed
