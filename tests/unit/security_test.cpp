// SPDX-License-Identifier: MIT OR GPL-2.0
// Keys, seals and limits, between nodes on a wire that the test controls. chronyd checks the
// standard formats, in tests/system/test_security.py.
#include <meshclock/formula.h>

#include <random>
#include <set>

#include "auth/nts_ke.hpp"
#include "catch.hpp"
#include "node/gate.hpp"
#include "node/node.hpp"
#include "node/survey.hpp"

using namespace meshclock;

namespace {

using Buffer = std::vector<std::uint8_t>;

constexpr Timestamp kEpoch{1'800'000'000s};
constexpr Endpoint kServer{Address::v4(0x0A000001), 123};
constexpr Endpoint kClient{Address::v4(0x0A000002), 123};
constexpr Endpoint kElsewhere{Address::v4(0xC0000263), 123};
constexpr auth::NtsKeys kNtsKeys{{1}, {2}};

SharedKeys keys(std::initializer_list<const char*> mesh = {"key"}) {
    return {{mesh.begin(), mesh.end()},
            {{7, auth::Cmac{auth::Tag{7}}}, {8, auth::Cmac{auth::Tag{8}}}}};
}

Buffer bytes_of(const ntp::Packet& packet) {
    Buffer bytes(kMaxOutgoingSize);
    bytes.resize(ntp::write(packet, bytes));
    return bytes;
}

/// A reference, and a client that polls it each second in the given way.
class Pair {
public:
    explicit Pair(Authentication way, std::vector<Subnet> allow = {{kClient.address}})
        : server({.poll = 1s, .reference = true, .allow = std::move(allow)}, std::mt19937_64{1},
                 now),
          client({.poll = 1s}, std::mt19937_64{2}, now) {
        server.gate().configure({.keys = keys()});
        server.gate().rotate_cookie_key();
        client.gate().configure({.keys = keys()});
        client.add_source("server",
                          way == Authentication::mesh_key ? SourceKind::peer : SourceKind::server,
                          {.nts = way == Authentication::nts,
                           .key = way == Authentication::key ? std::optional{7U} : std::nullopt});
        client.set_address(0, kServer, now);
        if (way == Authentication::nts) {
            const std::vector cookies(auth::kCookieStock, server.gate().make_cookie(kNtsKeys));
            client.start_nts(0, {{kNtsKeys, cookies}, kServer}, now);
        }
    }

    /// The client's next request.
    Buffer request() {
        Actions actions;
        while (actions.packets.empty()) {
            now = std::max(now, client.next_deadline());
            client.on_timer(now, actions);
        }
        Actions ignored;
        server.on_timer(now, ignored);
        server.on_reference(now, kEpoch + Duration{now.count}, now, ignored);
        return {actions.packets[0].bytes().begin(), actions.packets[0].bytes().end()};
    }

    /// The node's answer, or nothing. No answer may be longer than its request.
    Buffer deliver(Node& node, const Endpoint& from, const Buffer& packet) {
        Actions actions;
        now = now.plus(1000);
        node.on_packet(from, packet, {now}, now, actions);
        if (actions.packets.empty()) {
            return {};
        }
        const auth::Bytes answer = actions.packets[0].bytes();
        if (answer.size() > packet.size()) {
            FAIL("a request of " << packet.size() << " bytes got " << answer.size());
        }
        return {answer.begin(), answer.end()};
    }
    Buffer ask(const Buffer& request, const Endpoint& from = kClient) {
        return deliver(server, from, request);
    }

    /// Whether the client uses it.
    bool take(const Buffer& reply) {
        const std::uint64_t before = client_counts().replies_received;
        deliver(client, kServer, reply);
        return client_counts().replies_received > before;
    }

    /// How many of these exchanges the client uses.
    int exchange(int count) {
        int used = 0;
        while (count-- > 0) {
            const Buffer reply = ask(request());
            used += !reply.empty() && take(reply) ? 1 : 0;
        }
        return used;
    }

    [[nodiscard]] std::vector<Endpoint> adopted() const {
        std::vector<Endpoint> addresses;
        for (const SourceReport& source : server.report(now).sources) {
            if (source.adopted) {
                addresses.push_back(source.address.value());
            }
        }
        return addresses;
    }
    [[nodiscard]] bool synchronized() const {
        return meshclock_status_at(&client.formula(), now.count) == MESHCLOCK_SYNCHRONIZED;
    }
    [[nodiscard]] bool needs_keys() { return client.gate().guard(0).needs_key_exchange(); }
    [[nodiscard]] SourceReport source() const { return client.report(now).sources[0]; }
    [[nodiscard]] PacketCounts client_counts() const { return client.report(now).packets; }
    [[nodiscard]] PacketCounts server_counts() const { return server.report(now).packets; }

    Cycles now;
    Node server;
    Node client;
};

ntp::MeshField mesh_of(const Buffer& packet) {
    return ntp::parse(packet).value().mesh.value();
}

/// The same packet without what protects it.
Buffer stripped(const Buffer& packet) {
    return bytes_of(ntp::parse(packet).value());
}

Authentication any_way() {
    return GENERATE(Authentication::mesh_key, Authentication::key, Authentication::nts);
}

}  // namespace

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
        pair.server.restart({.poll = 1s, .reference = true}, pair.now);
    }
    SECTION("for want of room") {
        ntp::Packet crowd = ntp::parse(old).value();
        for (crowd.mesh->incarnation = 1; crowd.mesh->incarnation <= 1024;
             ++crowd.mesh->incarnation) {
            Buffer packet = bytes_of(crowd);
            packet.resize(old.size());
            auth::write_mesh_seal(
                {shared.mesh.data(), 1,
                 pair.server.gate().token_for(kClient, crowd.mesh->incarnation, UINT64_MAX)},
                packet);
            pair.ask(packet);
        }
    }
    pair.take(pair.ask(old));
    CHECK_FALSE(mesh_of(pair.ask(pair.request())).follow_up);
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
    pair.client.gate().configure({});
    CHECK(pair.exchange(5) == 5);
    CHECK(pair.synchronized());
    CHECK(mesh_of(pair.ask(pair.request())).follow_up);
    pair.client.gate().configure({.keys = keys({"another"})});
    CHECK(pair.exchange(3) == 0);
    CHECK(pair.adopted().empty());
}

TEST_CASE("the mesh key is rotated without losing an exchange") {
    Pair pair(Authentication::mesh_key, {});
    for (const SharedKeys& step : {keys({"key", "new"}), keys({"new", "key"}), keys({"new"})}) {
        for (Node* node : {&pair.client, &pair.server}) {
            node->gate().configure({.keys = step});
            CHECK(pair.exchange(3) == 3);
        }
    }
    pair.client.gate().configure({.keys = keys({"key"})});
    CHECK(pair.exchange(3) == 0);
}

TEST_CASE("a peer that lacks our first key is asked under the next") {
    Pair pair(Authentication::mesh_key, {});
    pair.client.gate().configure({.keys = keys({"new", "key"})});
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

TEST_CASE("NTS placeholders make up for lost cookies, and none is used twice") {
    Pair pair(Authentication::nts);
    pair.exchange(8);
    const std::size_t usual = pair.request().size();
    std::set<Buffer> cookies;
    Buffer request;
    for (int lost = 1; lost < 8; ++lost) {
        request = pair.request();
        cookies.emplace(&request[88], &request[188]);
        CHECK(request.size() == usual + lost * 104);
    }
    CHECK(cookies.size() == 7);
    CHECK(pair.take(pair.ask(request)));
    CHECK(pair.request().size() == usual);
    CHECK_FALSE(pair.needs_keys());
}

TEST_CASE("an NTS source that has run out of cookies wants keys, but can do without") {
    Pair pair(Authentication::nts);
    for (int lost = 0; lost < 20; ++lost) {
        pair.request();
    }
    CHECK(pair.needs_keys());
    CHECK(pair.exchange(1) == 1);
    CHECK_FALSE(pair.needs_keys());
}

TEST_CASE("a cookie outlives two rotations, and its refusal is believed only a poll later") {
    Pair pair(Authentication::nts);
    const Buffer request = pair.request();
    pair.server.gate().rotate_cookie_key();
    pair.server.gate().rotate_cookie_key();
    const Buffer reply = pair.ask(request);
    pair.server.gate().rotate_cookie_key();
    Buffer refusal = pair.ask(request);
    REQUIRE(ntp::parse(refusal).value().is_kiss(ntp::tag("NTSN")));

    const auto [of_our_request, true_reply_follows] =
        GENERATE(std::pair{true, false}, std::pair{true, true}, std::pair{false, false});
    refusal.back() ^= of_our_request ? 0 : 1;
    CHECK_FALSE(pair.take(refusal));
    CHECK_FALSE(pair.needs_keys());
    if (true_reply_follows) {
        CHECK(pair.take(reply));
    }
    pair.request();
    CHECK(pair.needs_keys() == (of_our_request && !true_reply_follows));
}

TEST_CASE("keys whose time is outside their certificate's dates are not used, and are replaced") {
    Pair pair(Authentication::nts);
    pair.exchange(5);
    const std::vector cookies(auth::kCookieStock, pair.server.gate().make_cookie(kNtsKeys));
    pair.client.start_nts(0, {{kNtsKeys, cookies}, kServer, {{kEpoch - 9h, kEpoch - 1h}}},
                          pair.now);
    CHECK(pair.exchange(3) == 0);
    pair.request();
    CHECK(pair.needs_keys());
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

TEST_CASE("an NTS request with a short nonce and no padding is not answered") {
    Pair pair(Authentication::nts);
    Buffer request = pair.request();
    const std::size_t clear = request.size() - 40;
    request.resize(clear + 28);
    ntp::ByteWriter out(auth::Room(request).subspan(clear));
    out.put_bytes(Buffer{4, 4, 0, 28, 0, 4, 0, 16});
    const auth::Room nonce = out.room(4);
    auth::Siv{kNtsKeys.to_server}.seal(nonce, auth::Bytes(request).first(clear), {}, out.room(16));
    CHECK(pair.ask(request).empty());
    CHECK(pair.server_counts().malformed == 1);
}

TEST_CASE("a source without its keys sends nothing") {
    Node node({.poll = 1s}, std::mt19937_64{1}, {});
    const SourceAuth auth = GENERATE(SourceAuth{.nts = true}, SourceAuth{.key = 9});
    node.set_address(node.add_source("server", SourceKind::server, auth), kServer, {});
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
    pair.server.gate().configure({.keys = keys(), .read_counter = [&] {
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

TEST_CASE("a flood in a client's name is thinned, and costs its sealed requests nothing") {
    const Authentication way = any_way();
    Pair pair(way, {{kClient.address}, {kElsewhere.address}});
    pair.server.gate().configure({.keys = keys(), .rate_limit = 10});
    const Buffer plain = bytes_of({.transmit = {1}});
    int answered = 0;
    for (int round = 0; round < 8; ++round) {
        const Buffer request = pair.request();
        for (int i = 0; i < 200; ++i) {
            answered += pair.ask(plain).empty() ? 0 : 1;
        }
        CHECK(pair.take(pair.ask(request)));
        CHECK_FALSE(pair.ask(plain, kElsewhere).empty());
    }
    CHECK(answered == Approx(8 * (10 + 190 / 4.0)).epsilon(0.15));
    CHECK(pair.server_counts().rate_limited == 1600U - answered);
}

TEST_CASE("the rate limit takes an IPv6 /64 as one client, and a crowd does not reset it") {
    auth::RateLimiter limiter(10, 10, {1e-9}, std::mt19937_64{1});
    Address address{{0x20, 0x01, 0x0d, 0xb8}};
    int admitted = 0;
    for (address.bytes[8] = 0; address.bytes[8] < 100; ++address.bytes[8]) {
        admitted += limiter.admits(address, 0, {}) ? 1 : 0;
    }
    CHECK(admitted == 10);
    for (std::uint32_t i = 0; i < 50'000; ++i) {
        admitted += limiter.admits(Address::v4(i), 0, {}) ? 1 : 0;
    }
    CHECK(admitted == 50'010);
    CHECK_FALSE(limiter.admits(address, 0, {}));
    CHECK(limiter.admits(address, 0, {100'000'000}));
    CHECK_FALSE(limiter.admits(address, 0, {100'000'000}));
    address.bytes[7] = 1;
    CHECK(limiter.admits(address, 0, {100'000'000}));
}

TEST_CASE("key files are read as people save them") {
    const std::string secret(32, 's');
    const auth::MeshKeys mesh = auth::parse_mesh_keys(
        "\xEF\xBB\xBF# keys\r\n\r\n  " + secret + " # new\r\n" + secret + "2", "f");
    REQUIRE(mesh.size() == 2);
    CHECK(mesh[0].id == auth::MeshKey{secret}.id);

    // RFC 4493's first example.
    const auth::NtpKeys ntp = auth::parse_ntp_keys(
        "; keys\n4294967295\tAES128 HEX:2b7e151628AED2A6abf7158809cf4f3c\n2 AES256 " + secret, "f");
    CHECK(ntp.size() == 2);
    CHECK(ntp::ByteReader(ntp.at(4294967295).tag({})).take<std::uint64_t>() == 0xbb1d6929e9593728);
}

TEST_CASE("a bad key file is refused with its line, and no secret is quoted") {
    const std::string key(32, 's');
    std::string nine;
    for (char digit = '1'; digit <= '9'; ++digit) {
        nine += key + digit + '\n';
    }
    const auto check = [](auto parse, const std::string& text, const std::string& start) {
        const std::string error = error_of([&] { parse(text, "f"); });
        CHECK(error.substr(0, start.size()) == start);
        CHECK(error.find("ssss") == std::string::npos);
    };
    check(auth::parse_mesh_keys, "# none\n", "f: it holds no key; make a key with `openssl");
    check(auth::parse_mesh_keys, "\nssssssss", "f:2: a mesh key is one word of at least 32");
    check(auth::parse_mesh_keys, key + "\r\n" + key, "f:2: this key repeats");
    check(auth::parse_mesh_keys, nine, "f:9: there are over 8 keys");
    check(auth::parse_mesh_keys, "\xFF\xFEs", "f: it is binary or UTF-16");
    check(auth::parse_ntp_keys, "1 SHA1 " + key, "f:1: key 1 is of type SHA1, which is not");
    check(auth::parse_ntp_keys, "1 " + key, "f:1: key 1 is of type MD5");
    check(auth::parse_ntp_keys, "1 " + key + " AES256", "f:1: key 1 is of type ?");
    check(auth::parse_ntp_keys, "1 AES128 " + key, "f:1: key 1 has 32 bytes, and AES128 needs 16");
    check(auth::parse_ntp_keys, "1 AES128 HEX:" + key, "f:1: HEX: must be followed");
    check(auth::parse_ntp_keys, "0 AES256 " + key, "f:1: write ID TYPE KEY");
    check(auth::parse_ntp_keys, "1 AES256 " + key + "\n1 AES256 " + key,
          "f:2: key 1 is given twice");
}

TEST_CASE("a key exchange that cannot be granted is refused as RFC 8915 says") {
    const auto refusal = [](const Buffer& request) {
        return error_of([&] { auth::read_ke_response(auth::ke_response(request, {{{1}}})); });
    };
    const auto with = [](std::size_t at, std::uint8_t value) {
        Buffer request = auth::ke_request();
        request.at(at) = value;
        return request;
    };
    CHECK(refusal(auth::ke_request()).empty());
    CHECK(refusal(with(5, 1)) == "it does not offer NTPv4");
    CHECK(refusal(with(11, 30)) == "it does not offer AES-SIV-CMAC-256");
    CHECK(refusal(with(7, 99)) == "it answers with error 0");
    CHECK(refusal(with(15, 1)) == "it answers with error 1");
    CHECK(error_of([] {
              auth::read_ke_response(auth::ke_response(auth::ke_request(), {{{1}}, "a%eth0"}));
          }) == "it names an impossible NTP server");
}
