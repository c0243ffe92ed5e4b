// SPDX-License-Identifier: MIT OR GPL-2.0
#include "host/net/socket_address.hpp"

#include <arpa/inet.h>
#include <fmt/format.h>
#include <net/if.h>

#include <algorithm>
#include <charconv>
#include <cstring>
#include <stdexcept>

namespace meshclock {
namespace {

constexpr std::size_t kMaxNameLength = 253;
constexpr auto kNone = std::string_view::npos;

std::optional<unsigned> parse_unsigned(std::string_view text) {
    unsigned value = 0;
    const auto [end, error] = std::from_chars(text.begin(), text.end(), value);
    return error == std::errc{} && end == text.end() ? std::optional{value} : std::nullopt;
}

std::optional<Address> parse_address(std::string_view text) {
    const std::string terminated{text};
    if (in_addr v4{}; inet_pton(AF_INET, terminated.c_str(), &v4) == 1) {
        return Address::v4(ntohl(v4.s_addr));
    }
    if (Address v6; inet_pton(AF_INET6, terminated.c_str(), v6.bytes.data()) == 1) {
        return v6;
    }
    return std::nullopt;
}

bool is_host_name(std::string_view text) {
    const auto allowed = [](unsigned char c) {
        return std::isalnum(c) != 0 || c == '-' || c == '.' || c == '_';
    };
    // The resolver would read a mistyped address such as 10.1.2 as another one.
    const bool only_digits = text.find_first_not_of("0123456789.") == kNone;
    return !only_digits && text.size() <= kMaxNameLength && !text.starts_with('-') &&
           std::all_of(text.begin(), text.end(), allowed);
}

[[noreturn]] void refuse(std::string_view text, std::string_view cause) {
    throw std::invalid_argument(fmt::format("\"{}\" {}", text, cause));
}

}  // namespace

HostPort parse_host_port(std::string_view text, std::uint16_t default_port) {
    std::string_view host = text;
    std::string_view suffix;
    if (const auto close = text.find(']'); text.starts_with('[') && close != kNone) {
        host = text.substr(1, close - 1);
        suffix = text.substr(close + 1);
    } else if (const auto colon = text.find(':'); colon != kNone && colon == text.rfind(':')) {
        host = text.substr(0, colon);
        suffix = text.substr(colon);
    }
    HostPort target{std::string{host}, default_port};
    if (!is_host_name(host) && !numeric_endpoint(target)) {
        refuse(text, "is not a host name or an address; write HOST, HOST:PORT or [IPV6]:PORT");
    }
    if (!suffix.empty()) {
        const auto port = parse_unsigned(suffix.substr(1));
        if (!suffix.starts_with(':') || !port || *port == 0 || *port > UINT16_MAX) {
            refuse(text, "has a bad port; give a number from 1 to 65535");
        }
        target.port = static_cast<std::uint16_t>(*port);
    }
    return target;
}

std::optional<Endpoint> numeric_endpoint(const HostPort& target) {
    const auto percent = target.host.find('%');
    const auto address = parse_address(target.host.substr(0, percent));
    if (!address) {
        return std::nullopt;
    }
    Endpoint endpoint{*address, target.port};
    if (percent != kNone) {
        const std::string zone = target.host.substr(percent + 1);
        endpoint.scope = parse_unsigned(zone).value_or(if_nametoindex(zone.c_str()));
        if (endpoint.scope == 0 || address->is_v4()) {
            refuse(target.host, "is not an IPv6 address with one of this host's interfaces");
        }
    }
    return endpoint;
}

Subnet parse_subnet(std::string_view text) {
    const auto slash = text.find('/');
    const std::string_view base = text.substr(0, slash);
    const auto address = parse_address(base);
    if (!address) {
        refuse(text, "is not a subnet; write one such as 192.0.2.0/24 or 2001:db8::/32");
    }
    const unsigned width = base.find(':') == kNone ? 32 : 128;
    const auto prefix = slash == kNone ? width : parse_unsigned(text.substr(slash + 1));
    if (!prefix || *prefix > width) {
        refuse(text, fmt::format("has a bad prefix length; give a number from 0 to {}", width));
    }
    return {*address, 128 - width + *prefix};
}

SocketAddress SocketAddress::of(const Endpoint& endpoint, int family) {
    SocketAddress result{};
    if (family == AF_INET) {
        result.v4.sin_family = AF_INET;
        result.v4.sin_port = htons(endpoint.port);
        std::memcpy(&result.v4.sin_addr, &endpoint.address.bytes[12], sizeof(in_addr));
    } else {
        result.v6.sin6_family = AF_INET6;
        result.v6.sin6_port = htons(endpoint.port);
        result.v6.sin6_scope_id = endpoint.scope;
        std::memcpy(&result.v6.sin6_addr, endpoint.address.bytes.data(), sizeof(in6_addr));
    }
    return result;
}

Endpoint SocketAddress::endpoint() const {
    if (any.sa_family == AF_INET) {
        return {Address::v4(ntohl(v4.sin_addr.s_addr)), ntohs(v4.sin_port)};
    }
    Endpoint result{{}, ntohs(v6.sin6_port), v6.sin6_scope_id};
    std::memcpy(result.address.bytes.data(), &v6.sin6_addr, sizeof(in6_addr));
    return result;
}

}  // namespace meshclock
