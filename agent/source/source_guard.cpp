// SPDX-License-Identifier: MIT OR GPL-2.0
#include "source/source_guard.hpp"

#include <algorithm>
#include <utility>

namespace meshclock {
namespace {

static_assert(ntp::kHeaderSize + ntp::kMeshFieldSize + auth::kMeshSealSize <= kMaxOutgoingSize);

// A peer that has not been given our first key yet stays silent. The next is then tried.
constexpr unsigned kTriesPerKey = 2;

}  // namespace

auth::Room lengthen(Outgoing& out, std::size_t size) {
    const std::size_t written = std::exchange(out.size, size);
    if (size <= out.buffer.size()) {
        return {out.buffer.data(), size};
    }
    if (out.long_bytes.empty()) {
        out.long_bytes.assign(out.buffer.begin(), out.buffer.begin() + written);
    }
    out.long_bytes.resize(size);
    return out.long_bytes;
}

void append(Outgoing& out, auth::Bytes fields) {
    std::ranges::copy(fields, lengthen(out, out.size + fields.size()).last(fields.size()).begin());
}

Authentication SourceGuard::method(const SharedKeys& keys) const {
    if (kind_ == SourceKind::peer) {
        return keys.mesh.empty() ? Authentication::none : Authentication::mesh_key;
    }
    if (auth_.nts) {
        return Authentication::nts;
    }
    return auth_.key ? Authentication::key : Authentication::none;
}

bool SourceGuard::is_at(const Endpoint& endpoint) const {
    const Endpoint* own = nts_ ? &nts_->server : address_ ? &*address_ : nullptr;
    return own != nullptr && own->address == endpoint.address && own->port == endpoint.port;
}

bool SourceGuard::seal(const ntp::Packet& request, auth::Bytes fields, const SharedKeys& keys,
                       const auth::Random& random, Outgoing& out) {
    out.size = ntp::write(request, out.buffer);
    append(out, fields);
    switch (method(keys)) {
        case Authentication::none:
            return true;
        case Authentication::mesh_key:
            if (++unanswered_ > kTriesPerKey) {
                unanswered_ = 1;
                ++mesh_key_;
            }
            auth::write_mesh_seal({&keys.mesh[mesh_key_ % keys.mesh.size()], out.ticket, token_},
                                  lengthen(out, out.size + auth::kMeshSealSize));
            return true;
        case Authentication::key:
            if (const auto key = keys.ntp.find(*auth_.key); key != keys.ntp.end()) {
                auth::write_mac(*key, lengthen(out, out.size + auth::kMacSize));
                return true;
            }
            break;
        case Authentication::nts:
            if (nts_) {
                std::array<std::uint8_t, ntp::kMaxPacketSize> bytes{};
                ntp::write(request, bytes);
                const std::size_t size = nts_->client.seal_request(bytes, random);
                std::copy_n(bytes.begin(), size, lengthen(out, size).begin());
                out.to = nts_->server;
                return true;
            }
            break;
    }
    return false;
}

const char* SourceGuard::fault_of(const ntp::Packet& reply, auth::Bytes bytes,
                                  const SharedKeys& keys, bool usual_port) {
    switch (method(keys)) {
        case Authentication::none:
            break;
        case Authentication::mesh_key: {
            const auto seal = auth::check_mesh_seal(keys.mesh, bytes);
            if (!seal || !reply.mesh) {
                return "it is not under the mesh key; give that host the same mesh_key_file";
            }
            token_ = usual_port ? seal->token : token_;  // It names the port.
            unanswered_ = 0;
            break;
        }
        case Authentication::key:
            if (const auto* key = auth::check_mac(keys.ntp, bytes);
                key == nullptr || key->first != auth_.key) {
                return "it is not under the key that was asked for; compare the key files";
            }
            break;
        case Authentication::nts:
            if (const char* fault = fault_of_nts(reply, bytes)) {
                return fault;
            }
            break;
    }
    good_since_failure_ = std::min(good_since_failure_ + 1, kCalm);
    return nullptr;
}

const char* SourceGuard::fault_of_nts(const ntp::Packet& reply, auth::Bytes bytes) {
    if (nts_ && reply.is_kiss(ntp::tag("NTSN"))) {
        nts_->client.note_refusal(bytes);
        return "it refuses our NTS cookie; new keys will be fetched if that goes on";
    }
    if (!nts_ || !nts_->client.open_reply(bytes)) {
        return "it is not under the NTS keys";
    }
    if (nts_->unconfirmed && reply.synchronized()) {
        const Timestamp time = ntp::from_wire(reply.receive);
        if (time < nts_->unconfirmed->from || time > nts_->unconfirmed->until) {
            nts_->client.distrust();
            return "its time is outside its own certificate's dates; renew that, or mend its clock";
        }
        nts_->unconfirmed.reset();
    }
    return nullptr;
}

bool SourceGuard::count_failure() {
    ++failures_;
    return std::exchange(good_since_failure_, 0) == kCalm;
}

}  // namespace meshclock
