// SPDX-License-Identifier: MIT OR GPL-2.0
#include "auth/cipher.hpp"

#include <nettle/memops.h>
#include <nettle/nettle-meta.h>

#include <algorithm>
#include <cassert>

#include "auth/digest.hpp"

namespace meshclock::auth {

bool same_secret(Bytes a, Bytes b) {
    return a.size() == b.size() && memeql_sec(a.data(), b.data(), a.size()) != 0;
}

Cmac::Cmac(Bytes key) {
    const nettle_cipher& aes = key.size() == AES128_KEY_SIZE ? nettle_aes128 : nettle_aes256;
    assert(key.size() == aes.key_size);
    encrypt_ = aes.encrypt;
    aes.set_encrypt_key(&cipher_, key.data());
    cmac128_set_key(&subkeys_, &cipher_, encrypt_);
}

Tag Cmac::tag(Bytes message) const {
    cmac128_ctx state;
    cmac128_init(&state);
    cmac128_update(&state, &cipher_, encrypt_, message.size(), message.data());
    return digest<kTagSize>(cmac128_digest, &state, &subkeys_, &cipher_, encrypt_);
}

void Cmac::sign(Room message) const {
    std::ranges::copy(tag(message.first(message.size() - kTagSize)), message.end() - kTagSize);
}

bool Cmac::verifies(Bytes message) const {
    return message.size() >= kTagSize &&
           same_secret(tag(message.first(message.size() - kTagSize)), message.last(kTagSize));
}

Siv::Siv(const Key& key) {
    siv_cmac_aes128_set_key(&context_, key.data());
}

void Siv::seal(Bytes nonce, Bytes associated, Bytes plain, Room out) const {
    assert(!nonce.empty() && out.size() >= plain.size() + kTagSize);
    siv_cmac_aes128_encrypt_message(&context_, nonce.size(), nonce.data(), associated.size(),
                                    associated.data(), plain.size() + kTagSize, out.data(),
                                    plain.empty() ? out.data() : plain.data());
}

bool Siv::open(Bytes nonce, Bytes associated, Bytes sealed, Room out) const {
    if (nonce.empty() || sealed.size() < kTagSize || sealed.size() - kTagSize > out.size()) {
        return false;
    }
    return siv_cmac_aes128_decrypt_message(&context_, nonce.size(), nonce.data(), associated.size(),
                                           associated.data(), sealed.size() - kTagSize, out.data(),
                                           sealed.data()) != 0;
}

}  // namespace meshclock::auth
