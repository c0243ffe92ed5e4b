// SPDX-License-Identifier: MIT OR GPL-2.0
// One source of time: its requests, its replies, and the offer that they amount to.
#pragma once

#include <optional>
#include <string>
#include <utility>
#include <vector>

#include <map>
#include "ntp/packet.hpp"
#include "select/credit.hpp"
#include "source/actions.hpp"
#include "source/leaps.hpp"
#include "source/link_feed.hpp"
#include "source/offer.hpp"
#include "source/poll_interval.hpp"
#include "source/refclock.hpp"
#include "source/report.hpp"
#include "source/requests.hpp"
#include "source/self.hpp"
#include "source/source_guard.hpp"
#include "source/witness.hpp"

namespace meshclock {

/// What became of one offer.
struct Verdict {
    SourceState state = SourceState::standby;
    double weight = 0;
    double variance = 0;               ///< That the weight came from.
    std::optional<Residual> residual;  ///< Set where this end computes the link's residual.
    bool disputed = false;
};

class Source {
public:
    Source(const Self& self, SourceId id, SourceSpec spec);

    [[nodiscard]] SourceId id() const { return id_; }
    [[nodiscard]] const SourceGuard& guard() const { return guard_; }
    SourceGuard& guard() { return guard_; }

    [[nodiscard]] const std::string& name() const { return spec_.name; }
    [[nodiscard]] SourceKind kind() const { return spec_.kind; }
    [[nodiscard]] const std::optional<Endpoint>& address() const { return guard_.address(); }
    [[nodiscard]] double interval() const;
    [[nodiscard]] bool pollable() const;

    /// Another address is another host, so all that was learnt is dropped.
    void set_address(const Endpoint& address);

    /// Drops all that was learnt. What it was told stays.
    void reset();

    /// Takes up a change of the configured interval.
    void set_poll() { interval_.set(kind(), spec_.poll ? spec_.poll : self_->config.poll); }

    /// It is still polled and reported, but has no vote and no part in the time.
    void set_watched_only(bool watched_only) { watched_only_ = watched_only; }
    [[nodiscard]] bool watched_only() const { return watched_only_; }

    /// Whether it is read on this host, and so needs no address.
    [[nodiscard]] bool local() const {
        return kind() == SourceKind::reference || kind() == SourceKind::refclock;
    }

    /// Counts a poll. The source loses its offer when 8 in a row have gone unanswered.
    void on_poll(Actions& actions);
    ntp::Packet make_request(std::uint64_t cookie, std::uint64_t ticket, Cycles now);
    void on_sent(std::uint64_t ticket, Stamp sent) { requests_.on_sent(ticket, sent); }

    [[nodiscard]] bool awaits(const Endpoint& from, const ntp::Packet& reply) const;

    /// Takes a reply that it awaits. False if its contents are impossible.
    bool on_reply(const ntp::Packet& reply, Stamp received, const Leaps& leaps,
                  const Answered* answered, Actions& actions);
    void on_sample(const RefclockSample& sample, const Leaps& leaps, Actions& actions);

    /// Whether it should be polled at once. Asking clears it.
    bool take_urgency() { return std::exchange(urgent_, false); }

    [[nodiscard]] const std::optional<Offer>& offer() const { return offer_; }

    /// Whether it is in reach and gives a time, be it one that makes no offer yet.
    [[nodiscard]] bool testifies() const;
    [[nodiscard]] Witness& witness() { return witness_; }
    [[nodiscard]] const Witness& witness() const { return witness_; }

    [[nodiscard]] const LeapBallot& ballot() const { return ballot_; }

    /// Some source has contradicted the node, so this one is asked at once.
    void doubt();

    /// The node has given up its time, and with it all that was measured before.
    void start_over();

    /// Whether it has shown what it has to give, or has had its chance to.
    [[nodiscard]] bool heard_out() const;

    /// Until when its latest reply counts as current.
    [[nodiscard]] Cycles fresh_until() const;

    [[nodiscard]] StampSource worst_stamps() const;
    [[nodiscard]] std::uint64_t incarnation() const { return incarnation_; }
    [[nodiscard]] std::optional<ntp::MeshField::SharedExchange> to_share() const;

    /// All but what the solver decides. `ours` is the published time at `now`, if there is one.
    [[nodiscard]] SourceReport report(Cycles now, std::optional<Timestamp> ours) const;

    Cycles due;  ///< Of the next poll.
    /// Set if it was adopted: when it is dropped, unless it names this node again.
    std::optional<Cycles> adopted_until;
    Credit credit;
    Verdict verdict;
    /// Until when it is not named again for a state, so that one that flaps fills no log.
    std::map<SourceState, Cycles> hushed;

private:
    static constexpr unsigned kMissedPollsLimit = 8;
    // One slow exchange should not set the first time, unless more would take long to collect.
    static constexpr std::uint64_t kExchangesToStart = 3;
    static constexpr double kQuickPoll = 4;

    bool obey_kiss(const ntp::Packet& reply, Actions& actions);
    void note_self(bool is_self, Actions& actions);
    void on_answer(Cycles now, std::uint64_t incarnation, Actions& actions);
    [[nodiscard]] bool asks_interleaved() const;
    void take_server_reply(const LinkNews& news, const ntp::Packet& reply, Duration stamp_error,
                           Actions& actions);
    void take_peer_reply(LinkNews news, const ntp::MeshField& field, const Answered* answered,
                         std::uint8_t stratum, Duration stamp_error, Actions& actions);
    void measure(const LinkNews& news, Actions& actions);
    void keep_in_reach(Cycles now);
    void on_contradiction(Actions& actions);
    void forget_link();
    void make_offer(Offer offer, Exchange limits, Actions& actions);
    [[nodiscard]] SourceState state() const;

    const Self* self_;
    SourceId id_;
    SourceSpec spec_;
    SourceGuard guard_;
    bool watched_only_ = false;
    PollInterval interval_;
    Requests requests_;
    ntp::WireTime last_receive_;  ///< In the latest reply of a server.
    std::uint8_t reach_ = 0;
    unsigned unanswered_ = 0;
    bool refused_ = false;
    bool is_self_ = false;  ///< Its latest reply bore our own incarnation.
    bool has_time_ = false;
    bool urgent_ = false;
    Cycles last_reply_;
    std::uint64_t incarnation_ = 0;  ///< Of a peer; zero where the link is measured against UTC.
    LinkFeed link_;
    Witness witness_;
    LeapBallot ballot_;
    std::optional<Offer> offer_;

    std::uint64_t sent_ = 0;
    std::uint64_t received_ = 0;
    std::uint64_t next_warning_ = 0;
    std::uint64_t started_ = 0;  ///< How many had been sent when the node last started over.
};

}  // namespace meshclock
