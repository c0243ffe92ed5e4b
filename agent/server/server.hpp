// SPDX-License-Identifier: MIT OR GPL-2.0
// Answers requests: whom, under which protection, and in which mode.
#pragma once

#include <vector>

#include "server/departures.hpp"
#include "server/gate.hpp"
#include "server/reply_plan.hpp"

namespace meshclock {

bool is_request(const Arrival& in);

class Server {
public:
    Server(Snapshot node, const auth::Random& random, PacketCounts& counts)
        : node_(std::move(node)), random_(random), counts_(counts), gate_(node_.self, random) {}

    /// Adds at most one packet, which is no larger than the request. True if the request is proven
    /// to come from a holder of the mesh key that listens at its address.
    bool respond(const Arrival& in, Actions& actions);

    void on_sent(std::uint64_t ticket, Stamp sent);

    void configure(GateConfig config) { gate_.configure(std::move(config)); }
    void set_cookie_keys(auth::CookieKeys keys) { cookie_keys_ = std::move(keys); }
    void set_fleet(std::vector<Address> sorted) { fleet_ = std::move(sorted); }

    /// Forgets all that rests on readings of the counter.
    void start_over();

    [[nodiscard]] const Gate& gate() const { return gate_; }

    /// Those whose plain requests are answered.
    [[nodiscard]] std::vector<Subnet> audience() const;
    /// How those requests are limited and answered from `now` on. It has no port.
    [[nodiscard]] serve_plan plan(Cycles now) const;

    /// Null if this member of the mesh has not been answered.
    [[nodiscard]] const Answered* answered(std::uint64_t member) const;

private:
    /// Who has sent a request with a mesh field.
    enum class Requester {
        member,    ///< It holds the mesh key and its request is fresh, or there is no key.
        follower,  ///< It lacks the key, so its incarnation may be stolen from a member.
        unproven,  ///< Its request may be a replay, and so must change nothing.
    };

    [[nodiscard]] bool serves(const Address& address) const;
    [[nodiscard]] Requester outsider() const;
    bool within_limit(const Arrival& in, RequestKind kind);
    bool answer_member(const Arrival& in, Actions& actions);
    void answer_with_mac(const Arrival& in, Actions& actions);
    void answer_with_nts(const Arrival& in, Actions& actions);
    void answer_survey(const Arrival& in, Actions& actions);
    Outgoing& answer(const Arrival& in, Cycles sent, Requester requester, Actions& actions,
                     std::uint64_t sequence = 0);
    std::uint64_t interleave(const ntp::Packet& request, ntp::Packet& reply);

    Snapshot node_;
    const auth::Random& random_;
    PacketCounts& counts_;
    Gate gate_;
    auth::CookieKeys cookie_keys_;
    std::vector<Address> fleet_;  ///< Sorted: all that the peers' names gave.
    ReplyLog members_;
    ReplyLog followers_;
    Departures departures_;
    std::uint64_t last_ticket_ = std::uint64_t{1} << 62U;  ///< Requests count from zero.
};

}  // namespace meshclock
