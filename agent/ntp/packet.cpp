// SPDX-License-Identifier: MIT OR GPL-2.0
#include "ntp/packet.hpp"

#include <algorithm>
#include <limits>

namespace meshclock::ntp {
namespace {

constexpr std::uint32_t kSecondsFrom1900To1970 = 2'208'988'800;
constexpr std::uint64_t kNsPerSecond = 1'000'000'000;
constexpr double kShortUnitsPerSecond = 65536;

// RFC 7822, section 7.5: a field has at least 16 bytes, and a remainder of up to 24 is a MAC.
constexpr std::size_t kMinFieldSize = 16;
constexpr std::size_t kMaxMacSize = 24;

Protection protection_of(std::uint16_t type) {
    switch (type) {
        case kNtsIdField:
        case kNtsCookieField:
        case kNtsAuthenticatorField:
            return Protection::nts;
        case kMeshSealField:
            return Protection::mesh_seal;
        case kSurveyField:
            return Protection::survey;
        default:
            return Protection::none;
    }
}

bool parse_trailer(std::span<const std::uint8_t> rest, Packet& packet) {
    if (rest.size() % 4 != 0) {
        return false;
    }
    while (packet.version == 4 && rest.size() > kMaxMacSize) {
        const std::optional<Field> field = take_field(rest);
        if (!field || field->size() < kMinFieldSize) {
            return false;
        }
        if (field->type == kMeshFieldType && is_mesh_field(field->value)) {
            packet.mesh = parse_mesh_field(field->value);
            if (!packet.mesh) {
                return false;
            }
        } else if (packet.protection == Protection::none) {
            packet.protection = protection_of(field->type);
        }
    }
    if (!rest.empty()) {
        packet.protection = Protection::mac;
    }
    // A key id alone, or with a 128-bit or 160-bit digest. Version 3 knew other lengths.
    return packet.version < 4 || rest.size() <= 4 || rest.size() >= kMaxMacSize - 4;
}

}  // namespace

WireTime to_wire(Timestamp time) {
    const auto whole = std::chrono::floor<std::chrono::seconds>(time);
    const auto ns = static_cast<std::uint64_t>((time - whole).count());
    const auto seconds =
        static_cast<std::uint64_t>(whole.time_since_epoch().count()) + kSecondsFrom1900To1970;
    return {seconds << 32U | ((ns << 32U) + kNsPerSecond / 2) / kNsPerSecond};
}

Timestamp from_wire(WireTime time) {
    const std::uint32_t seconds =
        static_cast<std::uint32_t>(time.bits >> 32U) - kSecondsFrom1900To1970;
    const std::uint64_t ns = ((time.bits & 0xffffffffU) * kNsPerSecond + 0x80000000U) >> 32U;
    return from_unix_ns(static_cast<std::int64_t>(seconds * kNsPerSecond + ns));
}

std::uint32_t to_short(double seconds) {
    // std::ceil() would be a call into libm, twice in every reply.
    const double units = std::clamp(seconds * kShortUnitsPerSecond, 0.0,
                                    double{std::numeric_limits<std::uint32_t>::max()});
    const auto whole = static_cast<std::uint32_t>(units);
    return whole + (whole < units ? 1 : 0);
}

double from_short(std::uint32_t value) {
    return value / kShortUnitsPerSecond;
}

double Packet::error_limit() const {
    return from_short(root_delay) / 2 + from_short(root_dispersion) + std::ldexp(1.0, precision);
}

std::optional<Packet> parse(std::span<const std::uint8_t> bytes) {
    // One object for every return, so that it is built in place.
    std::optional<Packet> result;
    if (bytes.size() < kHeaderSize) {
        return result;
    }
    ByteReader in(bytes);
    Packet& packet = result.emplace();
    const auto first = in.take<std::uint8_t>();
    packet.leap = first >> 6U;
    packet.version = (first >> 3U) & 7U;
    packet.mode = first & 7U;
    packet.stratum = in.take<std::uint8_t>();
    packet.poll = in.take<std::int8_t>();
    packet.precision = in.take<std::int8_t>();
    for (std::uint32_t* word :
         {&packet.root_delay, &packet.root_dispersion, &packet.reference_id}) {
        *word = in.take<std::uint32_t>();
    }
    for (WireTime* time : {&packet.reference, &packet.origin, &packet.receive, &packet.transmit}) {
        time->bits = in.take<std::uint64_t>();
    }
    if (packet.version < 1 || packet.version > 4 ||
        !parse_trailer(bytes.subspan(kHeaderSize), packet)) {
        result.reset();
    }
    return result;
}

std::size_t write(const Packet& packet, std::span<std::uint8_t> out) {
    ByteWriter bytes(out);
    bytes.put(static_cast<std::uint8_t>(packet.leap << 6U | packet.version << 3U | packet.mode));
    bytes.put(packet.stratum);
    bytes.put(packet.poll);
    bytes.put(packet.precision);
    for (const auto word : {packet.root_delay, packet.root_dispersion, packet.reference_id}) {
        bytes.put(word);
    }
    for (const auto time : {packet.reference, packet.origin, packet.receive, packet.transmit}) {
        bytes.put(time.bits);
    }
    if (!packet.mesh) {
        return kHeaderSize;
    }
    write_mesh_field(*packet.mesh, out.subspan(kHeaderSize));
    return kHeaderSize + kMeshFieldSize;
}

}  // namespace meshclock::ntp
