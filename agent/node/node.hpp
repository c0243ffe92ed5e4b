// SPDX-License-Identifier: MIT OR GPL-2.0
// One host's state machine: events in, actions out. It makes no system call and reads no clock,
// so the daemon and the simulator drive the same code.
#pragma once

#include <span>
#include <vector>

#include "base/random_bits.hpp"
#include "node/bound_watch.hpp"
#include "node/timekeeper.hpp"
#include "server/server.hpp"

namespace meshclock {

/// In every call, `now` is a counter reading taken just before it.
class Node {
public:
    /// `earlier` is what an earlier agent published. If that is a time of the same counter, the
    /// first update slews from it and does not step.
    Node(NodeConfig config, RandomBits random, Cycles now, const meshclock_formula& earlier = {},
         const EarlierFleet& earlier_fleet = {});
    Node(const Node&) = delete;
    Node& operator=(const Node&) = delete;

    /// When on_timer() is next due. Any event may change it. Being late, or early, does no harm.
    [[nodiscard]] Cycles next_deadline() const;
    void on_timer(Cycles now, Actions& actions);

    /// Any datagram that arrived. Report the departure of earlier packets first. `more` promises
    /// another at once: replies that have come together then cost only one selection.
    void on_packet(const Endpoint& from, std::span<const std::uint8_t> bytes, Stamp received,
                   Cycles now, Actions& actions, bool more = false);

    /// When the packet with this ticket left. Optional, and repeatable: the best source wins.
    void on_sent(std::uint64_t ticket, Stamp sent);

    /// A reading of a reference clock, or of kSystemClock.
    void on_sample(SourceId id, const RefclockSample& sample, Cycles now, Actions& actions);

    /// The counter was interrupted, so every measurement is void. The sources stay.
    void on_counter_reset(NodeConfig config, Cycles now);

    /// A server or a peer is polled once it has an address.
    SourceId add_source(SourceSpec spec);
    void set_address(SourceId id, const Endpoint& address, Cycles now);
    void remove_source(SourceId id, Cycles now, Actions& actions);

    /// Gives an NTS source new keys, and polls it at once.
    void start_nts(SourceId id, NtsSession session, Cycles now);

    /// Takes up what a reload may change. The estimates stay.
    void reconfigure(NodeConfig config, Cycles now);
    /// Chooses among the sources now, and not at the next reply.
    void decide(Cycles now, Actions& actions);
    void set_security(GateConfig config);
    void set_leap_facts(LeapFacts facts) { timekeeper_.set_leap_facts(std::move(facts)); }

    /// NTS is served while there are any.
    void set_cookie_keys(auth::CookieKeys keys) { server_.set_cookie_keys(std::move(keys)); }

    /// These hosts are served as peers are. That gives them no part in this node's time.
    void set_fleet(std::vector<Address> sorted) { server_.set_fleet(std::move(sorted)); }

    /// None, or the anchors, or those and the next ones.
    void set_anchors(std::span<const AnchorSet> sets, Cycles now) { fleet_.set_anchors(sets, now); }

    /// The published clock. Evaluate it with <meshclock/formula.h>.
    [[nodiscard]] const meshclock_formula& formula() const;

    /// The local time of an isolated site, while the system clock should follow that. Else null.
    [[nodiscard]] const meshclock_formula* local_formula() const;

    /// The counter at its nominal period: the timescale on which peers measure this node.
    [[nodiscard]] Timestamp raw_time(Cycles counter) const { return self_.raw.time_at(counter); }

    /// What is proved of UTC at that reading of the counter. It is never smeared.
    [[nodiscard]] std::optional<Interval> utc_at(Cycles counter) const;

    [[nodiscard]] const Leaps& leaps() const { return timekeeper_.leaps(); }
    [[nodiscard]] const FleetKeeper& fleet() const { return fleet_; }
    [[nodiscard]] const Server& server() const { return server_; }
    [[nodiscard]] const SourceTable& sources() const { return sources_; }
    [[nodiscard]] std::optional<Provenance> provenance(Cycles now) const;
    [[nodiscard]] NodeReport report(Cycles now) const;

private:
    void start_over(Cycles now, const meshclock_formula& earlier = {});
    void give_up(std::string_view why, Cycles now, Actions& actions);
    void allow_for(const WarmStart& rate);
    [[nodiscard]] double phase_of(const Source& source) const;
    [[nodiscard]] Cycles staggered(const Source& source, Cycles from) const;
    void keep_adopted(Source& source, double poll, Cycles now) const;
    void check_counter(Cycles now, Actions& actions);
    void poll(Source& source, Cycles now, Actions& actions);
    [[nodiscard]] Cycles next_poll(const Source& source, Cycles now) const;
    void take_reply(const Arrival& in, Actions& actions);
    void judge_replies(Cycles now, Actions& actions);
    bool is_authentic(Source& source, const Arrival& in, Actions& actions);
    void take_fleet_news(Source& source, const Arrival& in, Stamp asked, Actions& actions);
    void keep_fleet_time(Cycles now, Actions& actions);
    void adopt(const Arrival& in, Actions& actions);
    void dismiss_adopted(Cycles now, Actions& actions);

    RandomBits random_;
    Self self_;
    SourceTable sources_;
    Timekeeper timekeeper_;
    BoundWatch bound_watch_{self_};
    FleetKeeper fleet_;
    PacketCounts counts_;
    Server server_;
    std::uint64_t last_ticket_ = 0;
    Cycles first_poll_;
    Cycles decided_;
    bool undecided_ = false;         ///< A reply since then may change the selection.
    std::vector<SourceId> replied_;  ///< Since replies were last judged.
    Cycles latest_;                  ///< The last event's reading.
};

}  // namespace meshclock
