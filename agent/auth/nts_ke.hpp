// SPDX-License-Identifier: MIT OR GPL-2.0
// The records of NTS key establishment (RFC 8915, section 4), without the TLS around them.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "auth/nts.hpp"

namespace meshclock::auth {

constexpr std::uint16_t kNtsKePort = 4460;
constexpr std::size_t kMaxKeRequestSize = 4096;
constexpr std::size_t kMaxKeResponseSize = 65536;

using KeMessage = std::vector<std::uint8_t>;

/// Whether the bytes reach an End of Message record.
bool is_whole_message(Bytes bytes);

/// Asks for NTPv4 with AEAD_AES_SIV_CMAC_256.
KeMessage ke_request();

/// What a server grants.
struct KeGrant {
    std::vector<Cookie> cookies;
    std::string server;  ///< Of NTP. Empty for the address that was asked.
    std::uint16_t port = 123;
};

/// Throws std::invalid_argument, with the cause, unless it grants what ke_request() asks for.
KeGrant read_ke_response(Bytes message);

/// The response to any bytes: the grant if they ask for what we speak, or else a refusal.
KeMessage ke_response(Bytes request, const KeGrant& grant);

/// Whether a server may be named so: by an address, or by a name in DNS's letters.
bool is_server_name(std::string_view text);

}  // namespace meshclock::auth
