// SPDX-License-Identifier: MIT OR GPL-2.0
#include "server/server.hpp"

#include <algorithm>

namespace meshclock {

bool Server::serves(const Address& address) const {
    return any_contains(self_->config.allow, address) ||
           std::ranges::binary_search(self_->fleet, address) ||
           std::any_of(sources_->begin(), sources_->end(), [&](const Source& source) {
               const auto& known = source.address();
               return source.kind() == SourceKind::peer && known && known->address == address;
           });
}

ntp::Packet Server::answer(const ntp::Packet& request, ReplyTimes times, Requester requester,
                           std::uint64_t& ticket) {
    ntp::Packet reply = make_reply(request, times, *self_, timekeeper_->solution(),
                                   timekeeper_->clock(), timekeeper_->reference_id());
    if (request.mesh) {
        ticket = add_mesh_field(request.mesh->incarnation, times, requester, reply);
    } else if (request.origin.bits != 0 && request.receive != request.transmit &&
               reply.synchronized()) {
        ticket = interleave(request, reply);
    }
    return reply;
}

std::uint64_t Server::add_mesh_field(std::uint64_t incarnation, ReplyTimes times,
                                     Requester requester, ntp::Packet& reply) {
    const bool member = requester.standing == Requester::Standing::member;
    reply.mesh = make_mesh_field(member ? incarnation : 0, times, *self_, timekeeper_->solution());
    if (requester.standing == Requester::Standing::unproven) {
        return 0;
    }
    if (member) {
        add_link_state(incarnation, *reply.mesh);
    } else if (const ReplyLog::Entry* previous = followers_.find(incarnation)) {
        reply.mesh->follow_up = {self_->raw.time_at(previous->received.at),
                                 self_->raw.time_at(previous->sent.at)};
    }
    const std::uint64_t ticket = ++self_->last_ticket;
    (member ? self_->replies : followers_)
        .record({incarnation,
                 times.received,
                 {times.sent, StampSource::user},
                 ticket,
                 requester.sequence});
    return ticket;
}

std::uint64_t Server::interleave(const ntp::Packet& request, ntp::Packet& reply) {
    const std::optional<ntp::WireTime> previous = departures_.take(request.origin);
    const std::uint64_t ticket = departures_.record(reply.receive, reply.transmit);
    if (previous && *previous != reply.receive) {
        reply.origin = request.receive;
        reply.transmit = *previous;
    }
    return ticket;
}

void Server::add_link_state(std::uint64_t requester, ntp::MeshField& field) const {
    for (SourceId id = 0; id < sources_->size(); ++id) {
        if ((*sources_)[id].incarnation() != requester) {
            continue;
        }
        field.shared = (*sources_)[id].to_share();
        if (const auto residual = timekeeper_->verdict(id).residual) {
            field.residual = {residual->gap.offset, residual->gap.rate,
                              std::sqrt(residual->variance)};
        }
        return;
    }
}

void Server::on_sent(std::uint64_t ticket, Stamp sent) {
    if (Departures::issued(ticket)) {
        const Timestamp time = timekeeper_->clock().served_at(sent.at, self_->leaps.mode());
        departures_.on_sent(ticket, ntp::to_wire(time), sent.source);
    } else {
        self_->replies.on_sent(ticket, sent);
        followers_.on_sent(ticket, sent);
    }
}

}  // namespace meshclock
