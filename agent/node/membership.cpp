// SPDX-License-Identifier: MIT OR GPL-2.0
// The node's list of sources: those that it is given, and the peers that it adopts.
#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "node/state.hpp"

namespace meshclock {
namespace {

// An adopted peer stays for this many of its own polls after it last named this node.
constexpr double kPollsToStay = 12;
constexpr double kLeastStaySeconds = 5;

}  // namespace

SourceId Node::State::add_source(std::string name, SourceKind kind, SourceAuth auth) {
    Source source{self_, std::move(name), kind};
    const Place place{first_poll_};
    has_peers_ = has_peers_ || kind == SourceKind::peer;
    auto id = std::ranges::find(places_, true, &Place::vacant) - places_.begin();
    if (id < std::ssize(places_)) {
        sources_[id] = std::move(source);
        places_[id] = place;
        gate_.set_source(id, kind, std::move(auth));
        return id;
    }
    if (!sources_.empty() && sources_.back().kind() == SourceKind::reference) {
        --id;
    }
    sources_.insert(sources_.begin() + id, std::move(source));
    places_.insert(places_.begin() + id, place);
    gate_.set_source(id, kind, std::move(auth));
    return id;
}

void Node::State::set_address(SourceId source, const Endpoint& address, Cycles now) {
    if (sources_.at(source).address() == address) {
        return;
    }
    for (SourceId other = 0; other < sources_.size(); ++other) {
        if (places_[other].adopted && sources_[other].address() == address) {
            vacate(other);
        }
    }
    sources_[source].set_address(address);
    gate_.guard(source).set_address(address);
    places_[source].due = std::max(first_poll_, now);
}

void Node::State::vacate(SourceId id) {
    sources_[id] = Source(self_, "", SourceKind::server);
    places_[id] = {.due = first_poll_, .vacant = true};
    gate_.set_source(id, SourceKind::server, {});
    has_peers_ = std::ranges::find(sources_, SourceKind::peer, &Source::kind) != sources_.end();
}

void Node::State::remove_source(SourceId source, Cycles now, Actions& actions) {
    const bool had_offer = sources_.at(source).offer().has_value();
    vacate(source);
    if (had_offer) {
        solve(now, actions);
    }
}

ntp::Packet Node::State::make_request(SourceId id, std::uint64_t ticket, Cycles now) {
    ntp::Packet request = sources_[id].make_request(random_(), ticket, now);
    if (request.mesh) {
        // Or two nodes that had adopted each other would never part.
        request.mesh->named = !places_[id].adopted;
    }
    return request;
}

void Node::State::consider_adopting(const Endpoint& from, const ntp::Packet& request, Cycles now,
                                    Actions& actions) {
    if (!request.mesh || !request.mesh->named || request.mesh->incarnation == self_.incarnation) {
        return;
    }
    const std::uint64_t incarnation = request.mesh->incarnation;
    const auto known = std::ranges::find_if(sources_, [&](const Source& source) {
        return source.address() == from || source.incarnation() == incarnation;
    });
    SourceId id = known - sources_.begin();
    const bool is_new = known == sources_.end();
    if (!is_new && !places_[id].adopted) {
        return;
    }
    if (is_new) {
        if (std::ranges::count(places_, true, &Place::adopted) >= long{kMaxAdoptedPeers}) {
            return;
        }
        id = add_source(format_endpoint(from), SourceKind::peer, {});
        set_address(id, from, now);
        places_[id].adopted = true;
        actions.notices.push_back(
            {Notice::Level::info,
             fmt::format("{} names this node, and is a peer in return", sources_[id].name())});
    }
    const double their_poll = std::min(std::ldexp(1.0, request.poll), to_seconds(kMaxPoll));
    places_[id].adopted_until = self_.config.nominal_period.after(
        now, std::max(kPollsToStay * their_poll, kLeastStaySeconds));
}

void Node::State::dismiss_adopted(Cycles now, Actions& actions) {
    for (SourceId id = 0; id < sources_.size(); ++id) {
        if (places_[id].adopted && now > places_[id].adopted_until) {
            actions.notices.push_back(
                {Notice::Level::info,
                 fmt::format("{} no longer names this node, and is dropped", sources_[id].name())});
            remove_source(id, now, actions);
        }
    }
}

}  // namespace meshclock
