// SPDX-License-Identifier: MIT OR GPL-2.0
// The fields of a reply in chrony's protocol, and how its clients know a source.
#pragma once

#include <array>

#include "daemon/services/chrony_protocol.hpp"
#include "ntp/bytes.hpp"

namespace meshclock::chrony {

enum class Family : std::uint16_t { none, ipv4, ipv6, unresolved };

/// The protocol's address. The bytes of any but an IPv6 one are a number in the first four.
struct Host {
    Family family = Family::none;
    std::array<std::uint8_t, 16> bytes{};

    static Host of_number(Family family, std::uint32_t number) {
        Host host{family};
        ntp::ByteWriter{host.bytes}.put(number);
        return host;
    }

    static Host read(ntp::ByteReader& in) {
        Host host;
        std::ranges::copy(in.take_bytes(host.bytes.size()), host.bytes.begin());
        host.family = static_cast<Family>(in.take<std::uint16_t>());
        // chronyc leaves the rest of an IPv4 address as it finds it.
        std::fill(host.bytes.begin() + (host.family == Family::ipv6 ? 16 : 4), host.bytes.end(), 0);
        return host;
    }

    bool operator==(const Host&) const = default;
};

/// The body of a reply.
class Body {
public:
    template <std::integral T>
    Body& add(T value) {
        bytes.resize(bytes.size() + sizeof(T));
        ntp::ByteWriter{std::span{bytes}.last(sizeof(T))}.put(value);
        return *this;
    }
    Body& byte(unsigned value) { return add(static_cast<std::uint8_t>(value)); }
    Body& half(int value) { return add(static_cast<std::uint16_t>(value)); }
    Body& word(std::uint64_t value) { return add(static_cast<std::uint32_t>(value)); }
    Body& real(double value) { return add(to_float(value)); }

    Body& host(const Host& host) {
        bytes.insert(bytes.end(), host.bytes.begin(), host.bytes.end());
        return half(static_cast<int>(host.family)).half(0);
    }

    Body& time(Timestamp time) {
        const auto seconds = std::chrono::floor<std::chrono::seconds>(time);
        return add<std::int64_t>(seconds.time_since_epoch().count()).word((time - seconds).count());
    }

    /// Reserved words, which chronyd fills with ones.
    Body& reserved(std::size_t words) {
        bytes.insert(bytes.end(), 4 * words, 0xff);
        return *this;
    }

    std::vector<std::uint8_t> bytes;
};

enum class Format : std::uint16_t {
    none = 1,
    count_sources = 2,
    source_data = 3,
    tracking = 5,
    source_stats = 6,
    activity = 12,
    server_stats_1 = 14,
    ntp_data_1 = 16,
    source_name = 19,
    auth_data = 20,
    server_stats_2 = 22,
    select_data = 23,
    server_stats_3 = 24,
    server_stats_4 = 25,
    ntp_data_2 = 26,
};

enum class Status : std::uint16_t {
    success = 0,
    not_authorised = 2,
    invalid = 3,
    no_such_source = 4,
    not_enabled = 6,
    no_rtc = 13,
    inactive = 15,
    bad_version = 18,
    bad_length = 19,
};

struct Reply {
    Format format = Format::none;
    Body body{};
    Status status = Status::success;
};

inline Reply refusal(Status status) {
    return {.status = status};
}

}  // namespace meshclock::chrony
