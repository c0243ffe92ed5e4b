// SPDX-License-Identifier: MIT OR GPL-2.0
// The two primitives that protect packets, from Nettle. Neither allocates.
#pragma once

#include <nettle/cmac.h>
#include <nettle/siv-cmac.h>

#include <array>
#include <cstdint>
#include <span>

namespace meshclock::auth {

using Bytes = std::span<const std::uint8_t>;
using Room = std::span<std::uint8_t>;

constexpr std::size_t kTagSize = 16;
using Tag = std::array<std::uint8_t, kTagSize>;

/// Takes the same time wherever they differ.
bool same_secret(Bytes a, Bytes b);

/// AES-CMAC (RFC 4493).
class Cmac {
public:
    /// The key has 16 or 32 bytes.
    explicit Cmac(Bytes key);

    [[nodiscard]] Tag tag(Bytes message) const;

    /// Puts the tag of the rest in the last kTagSize bytes.
    void sign(Room message) const;
    [[nodiscard]] bool verifies(Bytes message) const;

private:
    nettle_cipher_func* encrypt_;
    union {
        aes128_ctx aes128;
        aes256_ctx aes256;
    } cipher_{};
    cmac128_key subkeys_{};
};

/// AEAD_AES_SIV_CMAC_256 (RFC 5297). A repeated nonce shows only that two messages are equal.
class Siv {
public:
    using Key = std::array<std::uint8_t, SIV_CMAC_AES128_KEY_SIZE>;

    explicit Siv(const Key& key);

    /// Writes kTagSize bytes more than `plain` has. The nonce is not empty.
    void seal(Bytes nonce, Bytes associated, Bytes plain, Room out) const;

    /// Writes kTagSize bytes fewer than `sealed` has. False if it is forged, or does not fit.
    [[nodiscard]] bool open(Bytes nonce, Bytes associated, Bytes sealed, Room out) const;

private:
    siv_cmac_aes128_ctx context_{};
};

}  // namespace meshclock::auth
