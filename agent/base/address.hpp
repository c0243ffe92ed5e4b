// SPDX-License-Identifier: MIT OR GPL-2.0
// IP addresses as plain values. IPv4 is held in its IPv4-mapped form, so one rule matches a client
// whichever kind of socket it reached.
#pragma once

#include <algorithm>
#include <array>
#include <compare>
#include <cstdint>
#include <span>
#include <string>

namespace meshclock {

struct Address {
    std::array<std::uint8_t, 16> bytes{};

    static constexpr Address v4(std::uint32_t value) {
        Address address;
        address.bytes[10] = address.bytes[11] = 0xff;
        for (std::size_t i = 0; i < 4; ++i) {
            address.bytes[15 - i] = static_cast<std::uint8_t>(value >> (8 * i));
        }
        return address;
    }
    [[nodiscard]] constexpr bool is_v4() const {
        return std::equal(bytes.begin(), bytes.begin() + 12, v4(0).bytes.begin());
    }
    [[nodiscard]] constexpr bool is_loopback() const {
        constexpr std::array<std::uint8_t, 16> kV6{0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1};
        return is_v4() ? bytes[12] == 127 : bytes == kV6;
    }
    auto operator<=>(const Address&) const = default;
};

struct Endpoint {
    Address address;
    std::uint16_t port = 0;
    std::uint32_t scope = 0;  ///< The interface index of a link-local address.

    auto operator<=>(const Endpoint&) const = default;
};

/// ADDRESS:PORT, [ADDRESS]:PORT or [ADDRESS%SCOPE]:PORT.
std::string format_endpoint(const Endpoint& endpoint);

struct Subnet {
    Address base;
    unsigned prefix = 128;  ///< Of the 128 bits: an IPv4 /24 is 120.

    bool operator==(const Subnet&) const = default;

    /// An IPv6 subnet, even ::/0, holds no IPv4 address.
    [[nodiscard]] constexpr bool contains(const Address& address) const {
        if (address.is_v4() != (base.is_v4() && prefix >= 96)) {
            return false;
        }
        for (unsigned bit = 0; bit < prefix; bit += 8) {
            const unsigned mask = 0xff00U >> std::min(prefix - bit, 8U);
            if (((base.bytes[bit / 8] ^ address.bytes[bit / 8]) & mask) != 0) {
                return false;
            }
        }
        return true;
    }
};

inline bool any_contains(std::span<const Subnet> subnets, const Address& address) {
    return std::ranges::any_of(subnets, [&](const Subnet& one) { return one.contains(address); });
}

}  // namespace meshclock
