// SPDX-License-Identifier: MIT OR GPL-2.0
#include "auth/seals.hpp"

#include "ntp/packet.hpp"

namespace meshclock::auth {
namespace {

constexpr std::uint8_t kVersion = 1;

/// The first word of both of our fields. The rest of it is reserved.
constexpr std::uint32_t kVersionWord = kVersion << 24U;

/// The header, the field's type and length, its version and the key's id.
constexpr std::size_t kSurveyClearSize = ntp::kHeaderSize + ntp::kFieldHeaderSize + 8;
static_assert(kSurveyClearSize + kTagSize + kMaxSurveyBody == ntp::kMaxPacketSize);

/// The key that a field of ours names, or null. `rest` gets what follows its id.
const MeshKey* key_of_field(const MeshKeys& keys, std::uint16_t type, Bytes bytes, Bytes& rest) {
    const std::optional<ntp::Field> field = ntp::take_field(bytes);
    if (!field || field->type != type || !bytes.empty() || field->value.size() < 8 + kTagSize ||
        field->value[0] != kVersion) {
        return nullptr;
    }
    rest = field->value.subspan(8);
    return find_key(keys, ntp::ByteReader(field->value.subspan(4)).take<std::uint32_t>());
}

std::array<std::uint8_t, 1> mode_of(SurveyKind kind) {
    return {kind == SurveyKind::question ? ntp::kModeClient : ntp::kModeServer};
}

}  // namespace

void write_mac(const NtpKeys::value_type& key, Room packet) {
    ntp::ByteWriter out(packet.last(kMacSize));
    out.put(key.first);
    out.put_bytes(key.second.tag(packet.first(packet.size() - kMacSize)));
}

const NtpKeys::value_type* check_mac(const NtpKeys& keys, Bytes packet) {
    if (packet.size() < ntp::kHeaderSize + kMacSize) {
        return nullptr;
    }
    const auto key = keys.find(ntp::ByteReader(packet.last(kMacSize)).take<std::uint32_t>());
    return key != keys.end() && same_secret(key->second.tag(packet.first(packet.size() - kMacSize)),
                                            packet.last(kTagSize))
               ? &*key
               : nullptr;
}

void write_mesh_seal(const MeshSeal& seal, Room packet) {
    ntp::ByteWriter field(packet.last(kMeshSealSize));
    ntp::ByteWriter out(
        ntp::put_field(field, ntp::kMeshSealField, kMeshSealSize - ntp::kFieldHeaderSize));
    out.put(kVersionWord);
    out.put(seal.key->id);
    out.put(seal.sequence);
    out.put(seal.token.serial);
    out.put(seal.token.proof);
    seal.key->packets.sign(packet);
}

std::optional<MeshSeal> check_mesh_seal(const MeshKeys& keys, Bytes packet) {
    Bytes rest;
    const MeshKey* key =
        packet.size() < ntp::kHeaderSize + kMeshSealSize
            ? nullptr
            : key_of_field(keys, ntp::kMeshSealField, packet.last(kMeshSealSize), rest);
    if (key == nullptr || !key->packets.verifies(packet)) {
        return std::nullopt;
    }
    ntp::ByteReader in(rest);
    return MeshSeal{
        key, in.take<std::uint64_t>(), {in.take<std::uint64_t>(), in.take<std::uint64_t>()}};
}

// The last byte of the version's word says how much padding follows the body.
std::vector<std::uint8_t> seal_survey(const MeshKey& key, SurveyKind kind, Bytes body) {
    std::vector<std::uint8_t> plain(body.begin(), body.end());
    plain.resize(ntp::padded(body.size()));
    std::vector<std::uint8_t> datagram(kSurveyClearSize + kTagSize + plain.size());
    ntp::Packet header;
    header.leap = ntp::kLeapUnsynchronized;
    header.mode = mode_of(kind)[0];
    ntp::ByteWriter field(Room(datagram).subspan(ntp::write(header, datagram)));
    ntp::ByteWriter out(ntp::put_field(field, ntp::kSurveyField, 8 + kTagSize + plain.size()));
    out.put(kVersionWord | static_cast<std::uint32_t>(plain.size() - body.size()));
    out.put(key.id);
    key.surveys.seal(mode_of(kind), Bytes(datagram).first(kSurveyClearSize), plain,
                     out.room(out.left()));
    return datagram;
}

std::optional<OpenedSurvey> open_survey(const MeshKeys& keys, SurveyKind kind, Bytes datagram) {
    Bytes sealed;
    const MeshKey* key =
        datagram.size() < ntp::kHeaderSize || datagram.size() > ntp::kMaxPacketSize
            ? nullptr
            : key_of_field(keys, ntp::kSurveyField, datagram.subspan(ntp::kHeaderSize), sealed);
    if (key == nullptr) {
        return std::nullopt;
    }
    const std::size_t overhead = kTagSize + datagram[kSurveyClearSize - 5];
    std::vector<std::uint8_t> body(sealed.size());
    if (sealed.size() < overhead ||
        !key->surveys.open(mode_of(kind), datagram.first(kSurveyClearSize), sealed, body)) {
        return std::nullopt;
    }
    body.resize(sealed.size() - overhead);
    return OpenedSurvey{key, std::move(body)};
}

}  // namespace meshclock::auth
