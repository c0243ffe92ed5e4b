// SPDX-License-Identifier: MIT OR GPL-2.0
// NTP packets: the header of RFC 5905 and the extension fields of RFC 7822.
#pragma once

#include <cstdint>
#include <optional>
#include <span>

#include "base/units.hpp"
#include "ntp/bytes.hpp"
#include "ntp/field.hpp"
#include "ntp/mesh_field.hpp"

namespace meshclock::ntp {

constexpr std::uint16_t kPort = 123;
constexpr std::size_t kHeaderSize = 48;
constexpr std::uint8_t kLeapUnsynchronized = 3;
constexpr std::uint8_t kModeActive = 1;
constexpr std::uint8_t kModePassive = 2;
constexpr std::uint8_t kModeClient = 3;
constexpr std::uint8_t kModeServer = 4;
constexpr std::uint8_t kLastStratum = 15;

/// The reference id of a time that is not UTC: 127.127.1.77, in the range that NTP's tools know as
/// the local clock. Other daemons' ids there are no such mark, since many stand for a good clock.
constexpr std::uint32_t kLocalTimeId = 0x7F7F014D;
/// No packet that we send is longer: it is what IPv6 always carries in one piece.
constexpr std::size_t kMaxPacketSize = 1232;

/// Seconds since 1900, modulo 2^32, with 32 fraction bits.
struct WireTime {
    std::uint64_t bits = 0;
    bool operator==(const WireTime&) const = default;
};

WireTime to_wire(Timestamp time);

/// Chooses the era that puts the time between 1970 and 2106, so it needs no clock.
Timestamp from_wire(WireTime time);

/// The short format, 16.16 seconds. It rounds up and saturates, as it carries errors.
std::uint32_t to_short(double seconds);
double from_short(std::uint32_t value);

/// What a packet claims to be protected by.
enum class Protection : std::uint8_t { none, mac, nts, mesh_seal, survey };

struct Packet {
    std::uint8_t leap = 0;
    std::uint8_t version = 4;
    std::uint8_t mode = kModeClient;
    std::uint8_t stratum = 0;
    std::int8_t poll = 0;
    std::int8_t precision = 0;
    std::uint32_t root_delay = 0;
    std::uint32_t root_dispersion = 0;
    std::uint32_t reference_id = 0;
    WireTime reference;
    WireTime origin;
    WireTime receive;
    WireTime transmit;
    std::optional<MeshField> mesh;
    Protection protection = Protection::none;  ///< Noted by parse(); not checked or written.

    [[nodiscard]] bool synchronized() const {
        return leap != kLeapUnsynchronized && stratum >= 1 && stratum <= kLastStratum;
    }
    [[nodiscard]] bool is_kiss(std::uint32_t code) const {
        return stratum == 0 && reference_id == code;
    }
    /// How wrong the sender says that its stamps may be, in seconds.
    [[nodiscard]] double error_limit() const;
};

/// Empty if the bytes are malformed. Unknown extension fields are passed over.
std::optional<Packet> parse(std::span<const std::uint8_t> bytes);

/// Returns the length written. `out` must hold the header and a mesh field.
std::size_t write(const Packet& packet, std::span<std::uint8_t> out);

}  // namespace meshclock::ntp
