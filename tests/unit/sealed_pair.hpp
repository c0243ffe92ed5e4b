// SPDX-License-Identifier: MIT OR GPL-2.0
// Two nodes with keys, on a wire that the test controls.
#pragma once

#include <meshclock/formula.h>

#include <random>

#include "catch.hpp"
#include "node/node.hpp"

namespace meshclock::sealed {

using Buffer = std::vector<std::uint8_t>;

constexpr Timestamp kEpoch{1'800'000'000s};
constexpr Endpoint kServer{Address::v4(0x0A000001), 123};
constexpr Endpoint kClient{Address::v4(0x0A000002), 123};
constexpr Endpoint kElsewhere{Address::v4(0xC0000263), 123};
constexpr auth::NtsKeys kNtsKeys{{1}, {2}};

inline SharedKeys keys(std::initializer_list<const char*> mesh = {"key"}) {
    return {{mesh.begin(), mesh.end()},
            {{7, auth::Cmac{auth::Tag{7}}}, {8, auth::Cmac{auth::Tag{8}}}}};
}

inline Buffer bytes_of(const ntp::Packet& packet) {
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
        server.set_security({.keys = keys()});
        rotate_cookie_key();
        client.set_security({.keys = keys()});
        client.add_source({"server",
                           way == Authentication::mesh_key ? SourceKind::peer : SourceKind::server,
                           {.nts = way == Authentication::nts,
                            .key = way == Authentication::key ? std::optional{7U} : std::nullopt}});
        client.set_address(0, kServer, now);
        if (way == Authentication::nts) {
            const std::vector cookies(auth::kCookieStock, cookie());
            client.start_nts(0, {{kNtsKeys, cookies}, kServer}, now);
        }
    }

    void rotate_cookie_key() {
        cookie_keys_.rotate(random_);
        server.set_cookie_keys(cookie_keys_);
    }

    [[nodiscard]] auth::Cookie cookie() const { return cookie_keys_.make(kNtsKeys, random_); }

    /// The client's next request.
    Buffer request() {
        Actions actions;
        while (actions.packets.empty()) {
            now = std::max(now, client.next_deadline());
            client.on_timer(now, actions);
        }
        Actions ignored;
        server.on_timer(now, ignored);
        server.on_sample(kSystemClock, {now, kEpoch + Duration{now.count}, now}, now, ignored);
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
    [[nodiscard]] bool needs_keys() const {
        return client.sources()[0].guard().needs_key_exchange();
    }
    [[nodiscard]] SourceReport source() const { return client.report(now).sources[0]; }
    [[nodiscard]] PacketCounts client_counts() const { return client.report(now).packets; }
    [[nodiscard]] PacketCounts server_counts() const { return server.report(now).packets; }

    Cycles now;
    Node server;
    Node client;

private:
    RandomBits random_ = std::mt19937_64{3};
    auth::CookieKeys cookie_keys_;
};

inline ntp::MeshField mesh_of(const Buffer& packet) {
    return ntp::parse(packet).value().mesh.value();
}

/// The same packet without what protects it.
inline Buffer stripped(const Buffer& packet) {
    return bytes_of(ntp::parse(packet).value());
}

inline Authentication any_way() {
    return GENERATE(Authentication::mesh_key, Authentication::key, Authentication::nts);
}

}  // namespace meshclock::sealed
