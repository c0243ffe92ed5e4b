// SPDX-License-Identifier: MIT OR GPL-2.0
#pragma once

#include <nettle/md5.h>

#include "auth/digest.hpp"
#include "base/address.hpp"
#include "ntp/bytes.hpp"

namespace meshclock::auth {

/// RFC 5905, section 7.3: an IPv4 address itself, or the first four bytes of an IPv6 one's MD5.
inline std::uint32_t reference_id_of(const Address& address) {
    if (address.is_v4()) {
        return ntp::ByteReader(std::span(address.bytes).last<4>()).take<std::uint32_t>();
    }
    md5_ctx state;
    md5_init(&state);
    md5_update(&state, address.bytes.size(), address.bytes.data());
    const auto hash = digest<MD5_DIGEST_SIZE>(md5_digest, &state);
    return ntp::ByteReader(std::span(hash)).take<std::uint32_t>();
}

}  // namespace meshclock::auth
