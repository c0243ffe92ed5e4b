// SPDX-License-Identifier: MIT OR GPL-2.0
// One source of time: its requests, its replies, and the measurement that they amount to.
#pragma once

#include <map>
#include <optional>
#include <string>

#include "bound/link_bound.hpp"
#include "select/select.hpp"
#include "source/leaps.hpp"
#include "source/link_feed.hpp"
#include "source/poll_interval.hpp"
#include "source/refclock.hpp"
#include "source/sample_watch.hpp"
#include "source/source_guard.hpp"

namespace meshclock {

class Source {
public:
    /// No other source of the node has had this `key`.
    Source(const Self& self, SourceId id, std::uint64_t key, SourceSpec spec);

    [[nodiscard]] SourceId id() const { return id_; }
    [[nodiscard]] const SourceSpec& spec() const { return spec_; }
    [[nodiscard]] const std::string& name() const { return spec_.name; }
    [[nodiscard]] SourceKind kind() const { return spec_.kind; }
    [[nodiscard]] const std::optional<Endpoint>& address() const { return guard_.address(); }
    [[nodiscard]] const SourceGuard& guard() const { return guard_; }
    SourceGuard& guard() { return guard_; }
    [[nodiscard]] std::uint64_t incarnation() const { return measured_.incarnation; }
    [[nodiscard]] const LeapBallot& ballot() const { return ballot_; }

    [[nodiscard]] bool pollable() const {
        return kind() >= SourceKind::reference || (address() && !denied_);
    }
    [[nodiscard]] double interval() const;
    /// Whether the operator has taken its vote away while the node runs.
    [[nodiscard]] bool is_disabled() const;
    [[nodiscard]] bool has_fixed_interval() const { return interval_.is_fixed(); }

    /// Takes up a change of the node's interval.
    void set_poll();

    /// Counts a poll. True if a long wait follows polls that the sources got at about one time.
    bool on_poll(Cycles now);
    /// By which port that poll's request leaves.
    [[nodiscard]] std::size_t port() const { return port_; }
    ntp::Packet make_request(std::uint64_t cookie, std::uint64_t ticket, Cycles now);
    void on_sent(std::uint64_t ticket, Stamp sent) { requests_.on_sent(ticket, sent); }

    [[nodiscard]] bool awaits(const Arrival& in) const;
    /// For a reply that it awaits.
    [[nodiscard]] Requests::Request request_of(const Arrival& in) const {
        return requests_.answered_by(in.packet).value();
    }

    /// Takes a reply that it awaits. False if its contents are impossible.
    bool on_reply(const Arrival& in, const Leaps& leaps, const Answered* answered,
                  Actions& actions);
    void on_sample(RefclockSample sample, const Leaps& leaps, Actions& actions);

    /// A reply was dropped. That is the reason shown, if no other gets through.
    void on_dropped(Grounds why);

    /// Our counter may have failed, so the bound will not rest on the exchanges so far.
    void doubt(Cycles soon);

    /// Forgets all that was measured with the counter. What the source has told us to do stays.
    void start_over(Cycles now, Cycles soon);

    /// Why it gives no time, if it gives none.
    [[nodiscard]] std::optional<Grounds> obstacle() const;
    [[nodiscard]] Measurement measurement() const;

    /// What the bound that it alone proves is made of.
    [[nodiscard]] BoundParts parts_at(Cycles now) const;

    /// Until when its latest reply counts as current.
    [[nodiscard]] Cycles fresh_until() const;
    [[nodiscard]] StampSource worst_stamps() const;
    [[nodiscard]] std::optional<ntp::MeshField::SharedExchange> to_share() const;

    /// Keeps the verdict, and tells the operator if it is news.
    void set_verdict(const Verdict& verdict, Cycles now, Actions& actions);
    [[nodiscard]] const Verdict& verdict() const { return verdict_; }

    /// Notes how its latest reply fits the solution that it has just been a part of.
    void note_fit(const Solution& solution, Cycles now);

    /// `ours` is the published time at `now`, if there is one.
    [[nodiscard]] SourceReport report(Cycles now, std::optional<Timestamp> ours) const;

    // The node sets these.
    Cycles due;  ///< Of the next poll.
    /// Set if it was adopted: when it is dropped, unless it names this node again.
    std::optional<Cycles> adopted_until;
    double weight = 0;           ///< Its share in the estimate, from 0 to 1.
    bool leads = false;          ///< It has the most weight of those upstream.
    Residual residual;           ///< Of its link, while it has a weight.
    bool other_anchors = false;  ///< It has anchors, and they are not this node's.

private:
    static constexpr unsigned kMissedPollsLimit = 8;

    struct StampErrors {
        Duration sent{};
        Duration received{};
    };

    [[nodiscard]] bool in_reach() const { return unanswered_ <= kMissedPollsLimit && heard_; }
    void keep_in_reach(Cycles now);
    void hurry(Cycles soon, bool starting);
    void note_delay(Cycles now);
    bool obey_kiss(const ntp::Packet& reply, Actions& actions);
    void on_answer(Cycles now, std::uint64_t incarnation, Actions& actions);
    void take_server_reply(const LinkNews& news, const ntp::Packet& reply, StampErrors errors,
                           Actions& actions);
    void take_peer_reply(LinkNews news, const ntp::MeshField& field, const Answered* answered,
                         StampErrors errors, Actions& actions);
    void feed(const LinkNews& news, const std::optional<Route>& route, Actions& actions);
    void prove(const Exchange& limits);
    void conclude(Exchange limits, StampErrors errors);
    void aim_at_target();
    void forget_link();
    void forget_bound();

    const Self* self_;
    SourceId id_;
    SourceSpec spec_;
    SourceGuard guard_;

    PollInterval interval_;
    Requests requests_;
    std::size_t port_ = 0;
    std::optional<Cycles> last_poll_;
    double overslept_ = 0;        ///< The longest that a poll was overdue, since the last reply.
    ntp::WireTime last_receive_;  ///< In the latest reply of a server.
    Cycles last_reply_;
    std::uint64_t sent_ = 0;
    std::uint64_t received_ = 0;
    std::uint8_t reach_ = 0;
    unsigned unanswered_ = 0;
    bool heard_ = false;
    bool denied_ = false;
    std::optional<Grounds> fault_;    ///< Why its latest reply gave no time.
    std::optional<Grounds> dropped_;  ///< Why a reply since then was dropped.
    std::uint64_t dropped_at_ = 0;    ///< The count of polls at that time.

    LinkFeed link_;
    SampleWatch samples_;
    std::optional<ReplyReport> said_;
    LinkBound bound_;
    BoundParts parts_;                     ///< As of the latest reply.
    std::optional<Exchange> last_limits_;  ///< Until its follow-up has had its chance.
    LeapBallot ballot_;
    Measurement measured_;

    Verdict verdict_{SourceState::unresolved};
    Reason logged_ = Reason::unresolved;
    /// Until when a reason is not logged again, so that a source that flaps fills no log.
    std::map<Reason, Cycles> hushed_;
};

}  // namespace meshclock
