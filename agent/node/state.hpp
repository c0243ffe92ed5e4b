// SPDX-License-Identifier: MIT OR GPL-2.0
// The inside of a Node. node.cpp holds its schedule, packets.cpp its traffic, and membership.cpp
// its list of sources.
#pragma once

#include <vector>

#include "node/node.hpp"
#include "node/timekeeper.hpp"
#include "server/gate.hpp"
#include "server/server.hpp"
#include "source/source.hpp"

namespace meshclock {

class Node::State {
public:
    State(NodeConfig config, RandomBits random, Cycles now);

    SourceId add_source(std::string name, SourceKind kind, SourceAuth auth);
    SourceId add_refclock(std::string name, Duration poll);
    void set_address(SourceId source, const Endpoint& address, Cycles now);
    void remove_source(SourceId source, Cycles now, Actions& actions);
    void set_fleet(std::vector<Address> sorted) { self_.fleet = std::move(sorted); }
    void reconfigure(NodeConfig config, Cycles now);
    void resume(const meshclock_formula& published);
    void restart(NodeConfig config, Cycles now);

    [[nodiscard]] Cycles next_deadline() const;
    /// Starts afresh if the counter has run backwards. Call it before an event.
    void check_counter(Cycles now, Actions& actions);
    void on_timer(Cycles now, Actions& actions);
    void on_packet(const Endpoint& from, std::span<const std::uint8_t> bytes, Stamp received,
                   Cycles now, Actions& actions);
    void on_sent(std::uint64_t ticket, Stamp sent);
    void on_reference(Cycles before, Timestamp system_time, Cycles after, Actions& actions);
    void on_refclock(SourceId source, const RefclockSample& sample, Cycles now, Actions& actions);
    [[nodiscard]] NodeReport report(Cycles now) const;

    void start_nts(SourceId id, NtsSession session, Cycles now);

    Gate& gate() { return gate_; }
    Timekeeper& timekeeper() { return timekeeper_; }
    Leaps& leaps() { return self_.leaps; }
    [[nodiscard]] const Self& self() const { return self_; }
    [[nodiscard]] const Source& source(SourceId id) const { return sources_.at(id); }

private:
    /// What the node keeps beside each source.
    struct Place {
        Cycles due;
        bool vacant = false;
        bool adopted = false;
        Cycles adopted_until{};
    };

    void schedule_start(Cycles now);
    void solve(Cycles now, Actions& actions);
    void poll(SourceId id, Cycles now, Actions& actions);
    [[nodiscard]] Cycles next_poll(SourceId id, Cycles now) const;

    void send_request(SourceId id, const Endpoint& to, Cycles now, Actions& actions);

    /// A datagram, and all that is known of it.
    struct Arrival;
    void take_reply(const Arrival& in, Actions& actions);
    bool is_authentic(SourceId id, const Arrival& in, Actions& actions);
    class Responder;

    ntp::Packet make_request(SourceId id, std::uint64_t ticket, Cycles now);
    /// For each request that is under the mesh key, and fresh.
    void consider_adopting(const Endpoint& from, const ntp::Packet& request, Cycles now,
                           Actions& actions);
    void dismiss_adopted(Cycles now, Actions& actions);
    void vacate(SourceId id);

    RandomBits random_;
    Self self_;
    Timekeeper timekeeper_;
    Cycles first_poll_;
    Cycles last_timer_;
    Cycles latest_;
    std::vector<Source> sources_;  ///< A reference's system clock is the last.
    std::vector<Place> places_;
    bool has_peers_ = false;
    Server server_{self_, timekeeper_, sources_};
    Gate gate_{self_, random_};
    PacketCounts counts_;
};

}  // namespace meshclock
