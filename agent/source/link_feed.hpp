// SPDX-License-Identifier: MIT OR GPL-2.0
// Decides which exchanges a link's estimator gets, and when.
//
// A reply cannot carry its own true departure, so that follows with the next one: in a peer's mesh
// field, or in a server's interleaved reply. A peer also shares its own exchanges with us, which
// doubles the samples at no cost in packets.
#pragma once

#include <memory>
#include <optional>
#include <string>

#include "link/estimator.hpp"
#include "ntp/mesh_field.hpp"
#include "source/actions.hpp"
#include "source/paths.hpp"
#include "source/requests.hpp"
#include "source/self.hpp"
#include "source/stamp_watch.hpp"

namespace meshclock {

struct FollowUp {
    Timestamp remote_received;  ///< Names the exchange.
    Timestamp remote_sent;
};

/// What one reply says of the link.
struct LinkNews {
    Exchange exchange;
    StampSources stamps;
    std::optional<FollowUp> follow_up{};
    std::optional<Exchange> shared{};
    double interval = 0;    ///< Between polls, in seconds.
    double resolution = 0;  ///< Of the far side's stamps, in seconds.
    std::size_t port = 0;
};

/// `field` is the reply's, if the source is used as a peer. `offset` is added to a server's time.
LinkNews news_in(const ntp::Packet& reply, const ntp::MeshField* field,
                 const Requests::Request& request, Stamp received, Duration offset);

/// Set unless the far side's two stamps fit into the round trip, even if its clock is slewing.
std::optional<Grounds> implausible(const ntp::Packet& reply, const LinkNews& news, Period nominal);

/// Why a plain NTP reply gives no time, if it gives none.
std::optional<Grounds> fault_of_server(const ntp::Packet& reply, Duration max_distance);

/// When a peer's latest request came to this node, and when our reply left.
struct Answered {
    Stamp received;
    Stamp sent;
};

/// How much later than was known an earlier reply left.
struct FollowedUp {
    Cycles sent;  ///< Names the exchange.
    Duration lag{};
};

/// It lasts as long as the far side's timescale does.
class LinkFeed {
public:
    LinkFeed(const Self& self, const SourceSpec& spec);

    std::size_t choose_port() { return paths_.choose(); }

    FollowedUp add(const LinkNews& news, Actions& actions);

    /// Valid after the first exchange.
    [[nodiscard]] LinkEstimate estimate() const { return paths_.shortest(estimate_); }
    [[nodiscard]] std::uint64_t exchanges() const { return exchanges_; }
    [[nodiscard]] const StampWatch& stamps() const { return stamps_; }

    /// Whether true departures differ enough from the stated ones to be waited for.
    [[nodiscard]] bool awaits_follow_ups() const { return patience_ > 0; }

    /// Our latest exchange with a peer, for the peer's own estimator.
    [[nodiscard]] std::optional<ntp::MeshField::SharedExchange> to_share() const;

    /// A peer's latest exchange with us, as seen from here, if it is of use.
    [[nodiscard]] std::optional<Exchange> shared_in(const ntp::MeshField& field,
                                                    const Answered* ours) const;

    /// Whether an exchange has no leg that, by our estimate, arrived well before it left.
    [[nodiscard]] bool possible(const Exchange& exchange) const;

private:
    FollowedUp complete_previous(const LinkNews& news, Actions& actions);
    void feed(Exchange exchange, Actions& actions);

    const Self* self_;
    std::string source_;
    std::unique_ptr<LinkEstimator> estimator_;
    LinkEstimate estimate_;
    Paths paths_;
    StampWatch stamps_;
    bool restamped_ = false;
    std::uint64_t exchanges_ = 0;
    Cycles last_sent_;
    std::optional<Exchange> previous_;  ///< The latest that had the usual stamps.
    std::size_t previous_port_ = 0;
    std::optional<Exchange> shareable_;  ///< The same, of the usual port, as the peer's own are.
    unsigned patience_ = 0;              ///< Replies for which a follow-up will still be awaited.
};

}  // namespace meshclock
