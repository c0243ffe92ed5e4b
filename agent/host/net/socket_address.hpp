// SPDX-License-Identifier: MIT OR GPL-2.0
// Addresses as text and as the socket interface wants them.
#pragma once

#include <netinet/in.h>
#include <sys/socket.h>

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "base/address.hpp"

namespace meshclock {

constexpr std::uint16_t kNtpPort = 123;

struct HostPort {
    std::string host;
    std::uint16_t port = kNtpPort;
};

/// HOST, HOST:PORT, an IPv6 address, or [ADDRESS]:PORT. Throws std::invalid_argument.
HostPort parse_host_port(std::string_view text, std::uint16_t default_port = kNtpPort);

/// Nothing if the host is a name. A link-local address may end in %INTERFACE.
std::optional<Endpoint> numeric_endpoint(const HostPort& target);

/// ADDRESS or ADDRESS/PREFIX. Throws std::invalid_argument.
Subnet parse_subnet(std::string_view text);

constexpr bool is_wildcard(const Address& address) {
    return address == Address{} || address == Address::v4(0);
}

union SocketAddress {
    sockaddr_in6 v6;
    sockaddr_in v4;
    sockaddr any;

    /// An IPv4 endpoint takes its mapped form for AF_INET6.
    static SocketAddress of(const Endpoint& endpoint, int family);
    [[nodiscard]] socklen_t size() const {
        return any.sa_family == AF_INET ? sizeof v4 : sizeof v6;
    }
    [[nodiscard]] Endpoint endpoint() const;
};

}  // namespace meshclock
