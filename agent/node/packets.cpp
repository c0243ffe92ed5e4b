// SPDX-License-Identifier: MIT OR GPL-2.0
// The node's packets, in and out.
#include <algorithm>

#include "node/state.hpp"

namespace meshclock {
namespace {

static_assert(ntp::kHeaderSize + ntp::kMeshFieldSize <= kMaxOutgoingSize);

Outgoing encode(const ntp::Packet& packet, const Endpoint& to) {
    Outgoing out;
    out.to = to;
    out.size = ntp::write(packet, out.buffer);
    return out;
}

}  // namespace

void Node::State::send_request(SourceId id, const Endpoint& to, Cycles now, Actions& actions) {
    const std::uint64_t ticket = ++self_.last_ticket;
    Outgoing out = encode(make_request(id, ticket, now), to);
    out.source = id;
    out.ticket = ticket;
    actions.packets.push_back(out);
    ++counts_.requests_sent;
}

void Node::State::on_packet(const Endpoint& from, std::span<const std::uint8_t> bytes,
                            Stamp received, Cycles now, Actions& actions) {
    const std::optional<ntp::Packet> packet = ntp::parse(bytes);
    if (!packet) {
        ++counts_.malformed;
    } else if (packet->mode == ntp::kModeServer) {
        take_reply(from, *packet, received, now, actions);
    } else if (packet->mode != ntp::kModeClient) {
        ++counts_.unexpected;
    } else if (!server_.serves(from.address) || packet->has_mac) {
        ++counts_.denied;
    } else {
        ntp::Packet reply;
        const std::uint64_t ticket = server_.answer(*packet, {received, now}, reply);
        actions.packets.emplace_back(encode(reply, from)).ticket = ticket;
        ++counts_.requests_served;
    }
}

void Node::State::take_reply(const Endpoint& from, const ntp::Packet& reply, Stamp received,
                             Cycles now, Actions& actions) {
    const auto source = std::find_if(sources_.begin(), sources_.end(),
                                     [&](const Source& any) { return any.awaits(from, reply); });
    if (source == sources_.end()) {
        ++counts_.unexpected;
        return;
    }
    const double interval = source->interval();
    if (!source->on_reply(reply, received, actions)) {
        ++counts_.malformed;
        return;
    }
    ++counts_.replies_received;
    if (source->interval() != interval) {
        places_[source - sources_.begin()].due =
            self_.config.nominal_period.after(now, source->interval());
    }
    if (!self_.config.reference) {
        solve(now, actions);
    }
}

void Node::State::on_sent(std::uint64_t ticket, Stamp sent) {
    for (Source& source : sources_) {
        source.on_sent(ticket, sent);
    }
    server_.on_sent(ticket, sent);
}

}  // namespace meshclock
