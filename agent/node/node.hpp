// SPDX-License-Identifier: MIT OR GPL-2.0
// One host's state machine: events in, actions out. It makes no system call and reads no clock,
// so the daemon and the simulator drive the same code.
#pragma once

#include <meshclock/page.h>

#include <cstdint>
#include <functional>
#include <memory>
#include <span>
#include <string>

#include "base/address.hpp"
#include "base/random_bits.hpp"
#include "base/stamp.hpp"
#include "node/actions.hpp"
#include "node/config.hpp"
#include "node/refclock.hpp"
#include "node/report.hpp"

namespace meshclock {

class Leaps;

class Gate;
struct NtsSession;

/// In every event, `now` is a counter reading taken just before the call.
class Node {
public:
    Node(NodeConfig config, RandomBits random, Cycles now);
    ~Node();
    Node(const Node&) = delete;
    Node& operator=(const Node&) = delete;

    /// Adds a server or a peer. It is polled once it has an address.
    SourceId add_source(std::string name, SourceKind kind, SourceAuth auth = {});
    /// It is unreachable once no sample has come for 8 times `poll`.
    SourceId add_refclock(std::string name, Duration poll);
    void set_address(SourceId source, const Endpoint& address, Cycles now);
    void remove_source(SourceId source, Cycles now, Actions& actions);
    [[nodiscard]] const std::string& source_name(SourceId source) const;
    [[nodiscard]] SourceKind source_kind(SourceId source) const;

    /// These hosts are served as peers are. That gives them no part in this node's time.
    void set_fleet(std::vector<Address> sorted);

    /// The keys and the limits.
    [[nodiscard]] Gate& gate();
    /// Gives an NTS source new keys, and polls it at once.
    void start_nts(SourceId source, NtsSession session, Cycles now);

    /// Takes up what a reload may change. The estimates stay.
    void reconfigure(NodeConfig config, Cycles now);

    /// Forgets every measurement, since the counter was interrupted. The sources stay.
    void restart(NodeConfig config, Cycles now);

    /// Carries on from the clock that an earlier agent published on the same counter, so that the
    /// first update slews from it and does not step. Call it before any event.
    void resume(const meshclock_formula& published);

    /// When on_timer() is next due. Any event may change it. Being late, or early, does no harm.
    [[nodiscard]] Cycles next_deadline() const;
    void on_timer(Cycles now, Actions& actions);

    /// Any datagram that arrived. Report the departure of earlier packets first.
    void on_packet(const Endpoint& from, std::span<const std::uint8_t> bytes, Stamp received,
                   Cycles now, Actions& actions);

    /// When the packet with this ticket left. Optional, and repeatable: the best source wins.
    void on_sent(std::uint64_t ticket, Stamp sent);

    /// A reading of the system clock, between two of the counter.
    void on_reference(Cycles before, Timestamp system_time, Cycles after, Actions& actions);

    void on_refclock(SourceId source, const RefclockSample& sample, Cycles now, Actions& actions);

    /// The published clock. Evaluate it with <meshclock/formula.h>.
    [[nodiscard]] const meshclock_formula& formula() const;

    /// The counter at its nominal period: the timescale on which peers measure this node.
    [[nodiscard]] Timestamp raw_time(Cycles counter) const;

    /// What it knows of leap seconds. A restart keeps that.
    [[nodiscard]] Leaps& leaps();

    [[nodiscard]] NodeReport report(Cycles now) const;

private:
    class State;
    std::unique_ptr<State> state_;
};

}  // namespace meshclock
