// SPDX-License-Identifier: MIT OR GPL-2.0
// The node's packets, in and out.
#include <fmt/core.h>

#include <algorithm>

#include "node/state.hpp"
#include "server/survey.hpp"

namespace meshclock {

struct Node::State::Arrival {
    const Endpoint& from;
    auth::Bytes bytes;
    const ntp::Packet& packet;
    Stamp received;
    Cycles now;
};

/// Answers one request, with the protection that it came with.
class Node::State::Responder {
public:
    Responder(State& node, const Arrival& in, Actions& actions)
        : node_(node), gate_(node.gate_), counts_(node.counts_), in_(in), actions_(actions) {}

    void respond() {
        const ntp::Protection protection = in_.packet.protection;
        if (protection == ntp::Protection::mesh_seal && !gate_.keys().mesh.empty()) {
            answer_member();
        } else if (protection == ntp::Protection::survey) {
            answer_survey();
        } else if (!node_.server_.serves(in_.from.address)) {
            ++counts_.denied;
        } else if (protection == ntp::Protection::mac) {
            answer_with_mac();
        } else if (protection == ntp::Protection::nts) {
            answer_with_nts();
        } else if (within_limit(RequestKind::plain)) {
            answer(in_.now, outsider());
        }
    }

private:
    bool within_limit(RequestKind kind) {
        const bool admitted = gate_.admits(in_.from.address, kind, in_.now);
        counts_.rate_limited += admitted ? 0 : 1;
        return admitted;
    }

    [[nodiscard]] Requester outsider() const {
        return {gate_.keys().mesh.empty() ? Requester::Standing::member
                                          : Requester::Standing::follower};
    }

    Outgoing& add_packet() {
        Outgoing& out = actions_.packets.emplace_back();
        out.to = in_.from;
        return out;
    }

    Outgoing& answer(Cycles sent, Requester requester) {
        Outgoing& out = add_packet();
        out.size = ntp::write(
            node_.server_.answer(in_.packet, {in_.received, sent}, requester, out.ticket),
            out.buffer);
        ++counts_.requests_served;
        return out;
    }

    // A fresh request is under no limit: nobody else can have sent it.
    void answer_member() {
        const auto seal = auth::check_mesh_seal(gate_.keys().mesh, in_.bytes);
        if (!seal || !in_.packet.mesh) {
            ++counts_.unauthentic;
            return;
        }
        const std::uint64_t requester = in_.packet.mesh->incarnation;
        const Freshness freshness = gate_.freshness(*seal, in_.from, requester);
        if (freshness == Freshness::replayed) {
            ++counts_.replayed;
            return;
        }
        const bool fresh = freshness != Freshness::unproven;
        if (!fresh && !within_limit(RequestKind::mesh)) {
            return;
        }
        if (freshness == Freshness::established) {
            node_.consider_adopting(in_.from, in_.packet, in_.now, actions_);
        }
        const auth::Token token = gate_.token_for(in_.from, requester, ++node_.self_.last_ticket);
        Outgoing& out = answer(
            gate_.begin_sealing(RequestKind::mesh, in_.now),
            {fresh ? Requester::Standing::member : Requester::Standing::unproven, seal->sequence});
        auth::write_mesh_seal({seal->key, seal->sequence, token},
                              lengthen(out, out.size + auth::kMeshSealSize));
        gate_.end_sealing(RequestKind::mesh);
    }

    void answer_with_mac() {
        const auto* key = auth::check_mac(gate_.keys().ntp, in_.bytes);
        if (key == nullptr) {
            ++counts_.unauthentic;
        } else if (within_limit(RequestKind::mac)) {
            Outgoing& out = answer(gate_.begin_sealing(RequestKind::mac, in_.now), outsider());
            auth::write_mac(*key, lengthen(out, out.size + auth::kMacSize));
            gate_.end_sealing(RequestKind::mac);
        }
    }

    void answer_with_nts() {
        const auto nts = in_.packet.mesh
                             ? std::nullopt
                             : auth::NtsAnswer::to(in_.bytes, gate_.cookie_keys(), node_.random_);
        if (!nts) {
            ++counts_.malformed;
        } else if (!nts->authentic()) {
            ++counts_.unauthentic;
            if (within_limit(RequestKind::plain)) {
                refuse_cookie(*nts);
            }
        } else if (within_limit(RequestKind::nts)) {
            nts->seal(lengthen(answer(gate_.begin_sealing(RequestKind::nts, in_.now), outsider()),
                               nts->size()));
            gate_.end_sealing(RequestKind::nts);
        }
    }

    void refuse_cookie(const auth::NtsAnswer& nts) {
        ntp::Packet kiss;
        kiss.leap = ntp::kLeapUnsynchronized;
        kiss.mode = ntp::kModeServer;
        kiss.poll = in_.packet.poll;
        kiss.reference_id = ntp::tag("NTSN");
        kiss.origin = in_.packet.transmit;
        const auth::Room bytes = lengthen(add_packet(), nts.size());
        ntp::write(kiss, bytes);
        nts.seal(bytes);
    }

    // A replayed question gets an answer that only a holder of the key can read.
    void answer_survey() {
        const auto question =
            auth::open_survey(gate_.keys().mesh, auth::SurveyKind::question, in_.bytes);
        if (!question) {
            ++counts_.unauthentic;
            return;
        }
        if (!within_limit(RequestKind::survey)) {
            return;
        }
        std::vector<std::uint8_t> body(question->body.size());
        body.resize(survey::answer(question->body, node_.report(in_.now), body));
        if (body.empty()) {
            ++counts_.malformed;
        } else {
            add_packet().long_bytes =
                auth::seal_survey(*question->key, auth::SurveyKind::answer, body);
        }
    }

    State& node_;
    Gate& gate_;
    PacketCounts& counts_;
    const Arrival& in_;
    Actions& actions_;
};

void Node::State::send_request(SourceId id, const Endpoint& to, Cycles now, Actions& actions) {
    sources_[id].set_watched_only(gate_.only_watches(id));
    Outgoing out;
    out.to = to;
    out.source = id;
    out.ticket = ++self_.last_ticket;
    if (gate_.guard(id).seal(make_request(id, out.ticket, now), gate_.keys(), random_, out)) {
        actions.packets.push_back(std::move(out));
        ++counts_.requests_sent;
    }
}

void Node::State::on_packet(const Endpoint& from, std::span<const std::uint8_t> bytes,
                            Stamp received, Cycles now, Actions& actions) {
    const std::optional<ntp::Packet> packet = ntp::parse(bytes);
    if (!packet) {
        ++counts_.malformed;
        return;
    }
    const Arrival in{from, bytes, *packet, received, now};
    if (packet->mode == ntp::kModeClient) {
        const std::size_t earlier = actions.packets.size();
        Responder(*this, in, actions).respond();
        // Only a holder of a key can arrange this, by making a tag overlap another field.
        if (actions.packets.size() > earlier &&
            actions.packets.back().bytes().size() > bytes.size()) {
            actions.packets.pop_back();
        }
    } else if (packet->mode == ntp::kModeServer) {
        take_reply(in, actions);
    } else {
        ++counts_.unexpected;
    }
}

void Node::State::take_reply(const Arrival& in, Actions& actions) {
    const std::span<const SourceGuard> guards = gate_.guards();
    const auto guard = std::ranges::find_if(guards, [&](const SourceGuard& any) {
        return any.is_at(in.from) &&
               sources_[&any - guards.data()].awaits(*any.address(), in.packet);
    });
    if (guard == guards.end()) {
        ++counts_.unexpected;
        return;
    }
    const SourceId id = guard - guards.begin();
    if (!is_authentic(id, in, actions)) {
        return;
    }
    Source& source = sources_[id];
    const double interval = source.interval();
    if (!source.on_reply(in.packet, in.received, actions)) {
        ++counts_.malformed;
        return;
    }
    ++counts_.replies_received;
    if (source.interval() != interval) {
        places_[id].due = self_.config.nominal_period.after(in.now, source.interval());
    }
    if (!self_.config.reference) {
        solve(in.now, actions);
    }
}

// A reply that fails leaves its request open, so a forgery does not keep out the true one.
bool Node::State::is_authentic(SourceId id, const Arrival& in, Actions& actions) {
    SourceGuard& guard = gate_.guard(id);
    // A peer that has been somebody else is not this node: our request was turned back on us.
    if (guard.method(gate_.keys()) == Authentication::mesh_key && in.packet.mesh &&
        in.packet.mesh->incarnation == self_.incarnation && sources_[id].incarnation() != 0 &&
        sources_[id].incarnation() != self_.incarnation) {
        ++counts_.replayed;
        return false;
    }
    const char* fault = guard.fault_of(in.packet, in.bytes, gate_.keys());
    if (fault == nullptr) {
        return true;
    }
    ++counts_.unauthentic;
    if (guard.count_failure()) {
        actions.notices.push_back(
            {Notice::Level::warning,
             fmt::format("a reply from {} is not used: {}", sources_[id].name(), fault)});
    }
    return false;
}

void Node::State::on_sent(std::uint64_t ticket, Stamp sent) {
    for (Source& source : sources_) {
        source.on_sent(ticket, sent);
    }
    server_.on_sent(ticket, sent);
}

void Node::State::start_nts(SourceId id, NtsSession session, Cycles now) {
    gate_.guard(id).start_nts(std::move(session));
    places_[id].due = std::max(first_poll_, now);
}

void Node::start_nts(SourceId source, NtsSession session, Cycles now) {
    state_->start_nts(source, std::move(session), now);
}

Gate& Node::gate() {
    return state_->gate();
}

}  // namespace meshclock
