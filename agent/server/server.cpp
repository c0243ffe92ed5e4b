// SPDX-License-Identifier: MIT OR GPL-2.0
#include "server/server.hpp"

#include <algorithm>

#include "server/survey.hpp"

namespace meshclock {
namespace {

Outgoing& add_packet(const Arrival& in, Actions& actions) {
    Outgoing& out = actions.packets.emplace_back();
    out.to = in.from;
    return out;
}

void refuse_cookie(const Arrival& in, const auth::NtsAnswer& nts, Actions& actions) {
    ntp::Packet kiss;
    kiss.leap = ntp::kLeapUnsynchronized;
    kiss.mode = ntp::kModeServer;
    kiss.poll = in.packet.poll;
    kiss.reference_id = ntp::tag("NTSN");
    kiss.origin = in.packet.transmit;
    const auth::Room bytes = lengthen(add_packet(in, actions), nts.size());
    ntp::write(kiss, bytes);
    nts.seal(bytes);
}

}  // namespace

// NTP's first version has no modes, and there a server's port marks a reply. Windows sends its
// requests in the symmetric mode, which here is only another way to ask.
bool is_request(const Arrival& in) {
    const ntp::Packet& packet = in.packet;
    const bool plain = !packet.mesh && packet.protection <= ntp::Protection::mac;
    return packet.mode == ntp::kModeClient || (plain && packet.mode == ntp::kModeActive) ||
           (packet.version == 1 && packet.mode == 0 && in.from.port != ntp::kPort);
}

bool Server::respond(const Arrival& in, Actions& actions) {
    const std::size_t earlier = actions.packets.size();
    const ntp::Protection protection = in.packet.protection;
    bool proven = false;
    if (protection == ntp::Protection::mesh_seal && !gate_.keys().mesh.empty()) {
        proven = answer_member(in, actions);
    } else if (protection == ntp::Protection::survey) {
        answer_survey(in, actions);
    } else if (!serves(in.from.address)) {
        ++counts_.denied;
    } else if (protection == ntp::Protection::mac) {
        answer_with_mac(in, actions);
    } else if (protection == ntp::Protection::nts) {
        answer_with_nts(in, actions);
    } else if (within_limit(in, RequestKind::plain)) {
        answer(in, in.now, outsider(), actions);
    }
    // Only a holder of a key can arrange this, by making a tag overlap another field.
    if (actions.packets.size() > earlier &&
        actions.packets.back().bytes().size() > in.bytes.size()) {
        actions.packets.pop_back();
    }
    return proven;
}

bool Server::serves(const Address& address) const {
    return any_contains(node_.self.config.allow, address) ||
           std::ranges::binary_search(fleet_, address) ||
           std::ranges::any_of(node_.sources, [&](const Source& source) {
               const auto& known = source.address();
               return source.kind() == SourceKind::peer && known && known->address == address;
           });
}

std::vector<Subnet> Server::audience() const {
    std::vector<Subnet> served = node_.self.config.allow;
    for (const Address& address : fleet_) {
        served.push_back({address});
    }
    for (const Source& source : node_.sources) {
        if (source.kind() == SourceKind::peer && source.address()) {
            served.push_back({source.address()->address});
        }
    }
    return served;
}

serve_plan Server::plan(Cycles now) const {
    serve_plan plan{};
    plan_replies(plan, now, node_);
    if (const auto& limiter = gate_.limiter()) {
        plan.cost = limiter->cost();
        plan.allowance = limiter->allowance();
        plan.leak = Gate::kLeak;
    }
    return plan;
}

Server::Requester Server::outsider() const {
    return gate_.keys().mesh.empty() ? Requester::member : Requester::follower;
}

bool Server::within_limit(const Arrival& in, RequestKind kind) {
    const bool admitted = gate_.admits(in.from.address, kind, in.now);
    counts_.rate_limited += admitted ? 0 : 1;
    return admitted;
}

// A fresh request is under no limit: nobody else can have sent it.
bool Server::answer_member(const Arrival& in, Actions& actions) {
    const auto seal = auth::check_mesh_seal(gate_.keys().mesh, in.bytes);
    if (!seal || !in.packet.mesh) {
        ++counts_.unauthentic;
        return false;
    }
    const std::uint64_t requester = in.packet.mesh->incarnation;
    const Freshness freshness = gate_.freshness(*seal, in.from, requester, members_);
    const bool fresh = freshness != Freshness::unproven;
    if (freshness == Freshness::replayed) {
        ++counts_.replayed;
    } else if (fresh || within_limit(in, RequestKind::mesh)) {
        const auth::Token token = gate_.token_for(in.from, requester, ++last_ticket_);
        Outgoing& out =
            answer(in, gate_.begin_sealing(RequestKind::mesh, in.now),
                   fresh ? Requester::member : Requester::unproven, actions, seal->sequence);
        auth::write_mesh_seal({seal->key, seal->sequence, token},
                              lengthen(out, out.size + auth::kMeshSealSize));
        gate_.end_sealing(RequestKind::mesh);
    }
    return freshness == Freshness::established;
}

void Server::answer_with_mac(const Arrival& in, Actions& actions) {
    const auto* key = auth::check_mac(gate_.keys().ntp, in.bytes);
    if (key == nullptr) {
        ++counts_.unauthentic;
    } else if (within_limit(in, RequestKind::mac)) {
        Outgoing& out =
            answer(in, gate_.begin_sealing(RequestKind::mac, in.now), outsider(), actions);
        auth::write_mac(*key, lengthen(out, out.size + auth::kMacSize));
        gate_.end_sealing(RequestKind::mac);
    }
}

void Server::answer_with_nts(const Arrival& in, Actions& actions) {
    const auto nts =
        in.packet.mesh ? std::nullopt : auth::NtsAnswer::to(in.bytes, cookie_keys_, random_);
    if (!nts) {
        ++counts_.malformed;
    } else if (!nts->authentic()) {
        ++counts_.unauthentic;
        if (within_limit(in, RequestKind::plain)) {
            refuse_cookie(in, *nts, actions);
        }
    } else if (within_limit(in, RequestKind::nts)) {
        const Cycles sent = gate_.begin_sealing(RequestKind::nts, in.now);
        nts->seal(lengthen(answer(in, sent, outsider(), actions), nts->size()));
        gate_.end_sealing(RequestKind::nts);
    }
}

// A replayed question gets an answer that only a holder of the key can read.
void Server::answer_survey(const Arrival& in, Actions& actions) {
    const auto question =
        auth::open_survey(gate_.keys().mesh, auth::SurveyKind::question, in.bytes);
    if (!question) {
        ++counts_.unauthentic;
    } else if (within_limit(in, RequestKind::survey)) {
        std::vector<std::uint8_t> body(question->body.size());
        body.resize(survey::answer(question->body, node_.report(in.now), body));
        if (body.empty()) {
            ++counts_.malformed;
        } else {
            add_packet(in, actions).long_bytes =
                auth::seal_survey(*question->key, auth::SurveyKind::answer, body);
        }
    }
}

Outgoing& Server::answer(const Arrival& in, Cycles sent, Requester requester, Actions& actions,
                         std::uint64_t sequence) {
    const ntp::Packet& request = in.packet;
    Outgoing& out = add_packet(in, actions);
    ntp::Packet reply = make_reply(request, {in.received, sent}, node_);
    if (request.mesh) {
        const std::uint64_t asker = request.mesh->incarnation;
        const bool member = requester == Requester::member;
        reply.mesh = make_mesh_field(member ? asker : 0, {in.received, sent}, node_);
        if (requester != Requester::unproven) {
            ReplyLog& log = member ? members_ : followers_;
            if (const ReplyLog::Entry* previous = log.find(asker)) {
                reply.mesh->follow_up = {node_.self.raw.time_at(previous->times.received.at),
                                         node_.self.raw.time_at(previous->times.sent.at)};
            }
            out.ticket = ++last_ticket_;
            log.record({asker, {in.received, {sent, StampSource::user}}, out.ticket, sequence});
        }
    } else if (request.mode == ntp::kModeClient && request.origin.bits != 0 &&
               request.receive != request.transmit && reply.synchronized()) {
        out.ticket = interleave(request, reply);
    }
    out.size = ntp::write(reply, out.buffer);
    if (request.mesh) {
        append(out, node_.fleet.answer(in, sent));
    }
    ++counts_.requests_served;
    ++counts_.served_by_stamp[static_cast<std::size_t>(in.received.source)];
    const bool sealed =
        request.protection == ntp::Protection::mesh_seal && !gate_.keys().mesh.empty();
    counts_.served_authenticated += sealed || request.protection == ntp::Protection::mac ||
                                            request.protection == ntp::Protection::nts
                                        ? 1
                                        : 0;
    return out;
}

std::uint64_t Server::interleave(const ntp::Packet& request, ntp::Packet& reply) {
    const std::optional<ntp::WireTime> previous = departures_.take(request.origin);
    const std::uint64_t ticket = departures_.record(reply.receive, reply.transmit);
    if (previous && *previous != reply.receive) {
        reply.origin = request.receive;
        reply.transmit = *previous;
        ++counts_.served_interleaved;
    }
    return ticket;
}

void Server::on_sent(std::uint64_t ticket, Stamp sent) {
    if (Departures::issued(ticket)) {
        const Timestamp time = node_.clock.served_at(sent.at, node_.leaps.mode());
        departures_.on_sent(ticket, ntp::to_wire(time), sent.source);
    } else {
        members_.on_sent(ticket, sent);
        followers_.on_sent(ticket, sent);
    }
}

void Server::start_over() {
    members_ = {};
    gate_.reset_limits();
}

const Answered* Server::answered(std::uint64_t member) const {
    const ReplyLog::Entry* entry = members_.find(member);
    return entry != nullptr ? &entry->times : nullptr;
}

}  // namespace meshclock
