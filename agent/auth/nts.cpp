// SPDX-License-Identifier: MIT OR GPL-2.0
#include "auth/nts.hpp"

#include <algorithm>
#include <bit>

namespace meshclock::auth {
namespace {

using ntp::kFieldHeaderSize;

constexpr std::size_t kNonceSize = 16;
constexpr std::size_t kShortestId = 32;
constexpr std::size_t kOpenRequests = 8;
constexpr std::size_t kCookieKeysKept = 3;

// RFC 7822 wants 16 bytes of any field that is not encrypted.
constexpr std::size_t kShortestValue = 12;

/// With nothing encrypted.
constexpr std::size_t kAuthenticatorSize = kFieldHeaderSize + 4 + kNonceSize + kTagSize;

/// A packet's fields, up to its authenticator. Nothing vouches for any after that.
struct Fields {
    Bytes id;
    Bytes cookie;
    Bytes clear;  ///< All before the authenticator, with the header.
    Bytes nonce;
    Bytes sealed;  ///< Empty without an authenticator.
    std::size_t nonce_room = 0;
};

bool read_authenticator(Bytes value, Fields& fields) {
    if (value.size() < 4) {
        return false;
    }
    ntp::ByteReader in(value);
    const std::size_t nonce = in.take<std::uint16_t>();
    const std::size_t sealed = in.take<std::uint16_t>();
    if (sealed < kTagSize || ntp::padded(nonce) + ntp::padded(sealed) > in.left()) {
        return false;
    }
    fields.nonce_room = in.left() - ntp::padded(sealed);
    fields.nonce = in.take_bytes(ntp::padded(nonce)).first(nonce);
    fields.sealed = in.take_bytes(sealed);
    return true;
}

std::optional<Fields> read_fields(Bytes packet) {
    Fields fields;
    Bytes rest = packet.subspan(std::min(packet.size(), ntp::kHeaderSize));
    while (const std::optional<ntp::Field> field = ntp::take_field(rest)) {
        if (field->type == ntp::kNtsAuthenticatorField) {
            fields.clear = packet.first(packet.size() - rest.size() - field->size());
            return read_authenticator(field->value, fields) ? std::optional{fields} : std::nullopt;
        }
        if (field->type == ntp::kNtsIdField || field->type == ntp::kNtsCookieField) {
            Bytes& only = field->type == ntp::kNtsIdField ? fields.id : fields.cookie;
            if (!only.empty()) {
                return std::nullopt;
            }
            only = field->value;
        }
    }
    return fields;
}

/// The encrypted fields, or nothing if the packet is forged.
std::optional<std::vector<std::uint8_t>> open_fields(const Fields& fields, const Siv& key) {
    std::vector<std::uint8_t> plain(fields.sealed.size());
    if (!key.open(fields.nonce, fields.clear, fields.sealed, plain)) {
        return std::nullopt;
    }
    plain.resize(plain.size() - kTagSize);
    return plain;
}

/// Fills in the end of `packet`.
void write_authenticator(const Siv& key, Bytes nonce, Bytes plain, Room packet) {
    const std::size_t size = kAuthenticatorSize + plain.size();
    ntp::ByteWriter field(packet.last(size));
    ntp::ByteWriter out(
        ntp::put_field(field, ntp::kNtsAuthenticatorField, size - kFieldHeaderSize));
    out.put(static_cast<std::uint16_t>(nonce.size()));
    out.put(static_cast<std::uint16_t>(plain.size() + kTagSize));
    out.put_bytes(nonce);
    key.seal(nonce, packet.first(packet.size() - size), plain, out.room(out.left()));
}

std::size_t count_placeholders(Bytes fields) {
    std::size_t count = 0;
    while (const std::optional<ntp::Field> field = ntp::take_field(fields)) {
        if (field->type == ntp::kNtsPlaceholderField &&
            field->value.size() == CookieKeys::kCookieSize) {
            ++count;
        }
    }
    return count;
}

}  // namespace

void fill_random(Room out, const Random& random) {
    for (ntp::ByteWriter bytes(out); bytes.left() > 0;) {
        bytes.put(random());
    }
}

NtsClient::NtsClient(const NtsKeys& keys, std::vector<Cookie> cookies)
    : to_server_(keys.to_server), to_client_(keys.to_client), cookies_(std::move(cookies)) {}

std::size_t NtsClient::seal_request(std::span<std::uint8_t, ntp::kMaxPacketSize> packet,
                                    const Random& random) {
    exhausted_ = refused_ || cookies_.empty();
    if (!cookies_.empty()) {
        last_cookie_ = std::move(cookies_.front());
        cookies_.erase(cookies_.begin());
    }
    if (open_.size() == kOpenRequests) {
        open_.erase(open_.begin());
    }
    Id& id = open_.emplace_back();
    fill_random(id, random);

    ntp::ByteWriter out(packet.subspan(ntp::kHeaderSize));
    std::ranges::copy(id, ntp::put_field(out, ntp::kNtsIdField, id.size()).begin());
    const std::size_t size = ntp::padded(std::max(last_cookie_.size(), kShortestValue));
    std::ranges::copy(last_cookie_, ntp::put_field(out, ntp::kNtsCookieField, size).begin());
    for (std::size_t stock = cookies_.size() + 1;
         stock < kCookieStock && out.left() >= kFieldHeaderSize + size + kAuthenticatorSize;
         ++stock) {
        ntp::put_field(out, ntp::kNtsPlaceholderField, size);
    }
    const Room whole = packet.first(packet.size() - out.left() + kAuthenticatorSize);
    Tag nonce;
    fill_random(nonce, random);
    write_authenticator(to_server_, nonce, {}, whole);
    return whole.size();
}

std::vector<NtsClient::Id>::iterator NtsClient::find_id(Bytes id) {
    return std::ranges::find_if(open_, [id](const Id& open) { return same_secret(open, id); });
}

bool NtsClient::open_reply(Bytes packet) {
    const std::optional<Fields> fields = read_fields(packet);
    const auto id = fields ? find_id(fields->id) : open_.end();
    const auto plain = id != open_.end() ? open_fields(*fields, to_client_) : std::nullopt;
    if (!plain) {
        return false;
    }
    open_.erase(id);
    Bytes rest = *plain;
    while (const std::optional<ntp::Field> field = ntp::take_field(rest)) {
        if (field->type == ntp::kNtsCookieField && field->value.size() <= kMaxCookieSize &&
            cookies_.size() < kCookieStock) {
            cookies_.emplace_back(field->value.begin(), field->value.end());
        }
    }
    proven_ = true;
    refused_ = exhausted_ = false;
    return true;
}

void NtsClient::note_refusal(Bytes packet) {
    const std::optional<Fields> fields = read_fields(packet);
    refused_ = refused_ || (fields && find_id(fields->id) != open_.end());
}

void CookieKeys::rotate(const Random& random) {
    Siv::Key key;
    fill_random(key, random);
    keys_.push_back(
        {keys_.empty() ? static_cast<std::uint32_t>(random()) : keys_.back().id + 1, Siv{key}});
    if (keys_.size() > kCookieKeysKept) {
        keys_.erase(keys_.begin());
    }
}

// The key's id, a nonce, and the client's two keys, sealed.
void CookieKeys::write(const NtsKeys& keys, const Random& random, Room cookie) const {
    static_assert(kCookieSize == 4 + kNonceSize + kTagSize + sizeof(NtsKeys));
    ntp::ByteWriter out(cookie);
    out.put(keys_.back().id);
    const Room nonce = out.room(kNonceSize);
    fill_random(nonce, random);
    keys_.back().cipher.seal(nonce, cookie.first(4),
                             std::bit_cast<std::array<std::uint8_t, sizeof keys>>(keys),
                             out.room(out.left()));
}

std::optional<NtsKeys> CookieKeys::open(Bytes cookie) const {
    if (cookie.size() != kCookieSize) {
        return std::nullopt;
    }
    ntp::ByteReader in(cookie);
    const auto key = std::ranges::find(keys_, in.take<std::uint32_t>(), &Key::id);
    const Bytes nonce = in.take_bytes(kNonceSize);
    std::array<std::uint8_t, sizeof(NtsKeys)> plain{};
    if (key == keys_.end() ||
        !key->cipher.open(nonce, cookie.first(4), in.take_bytes(in.left()), plain)) {
        return std::nullopt;
    }
    return std::bit_cast<NtsKeys>(plain);
}

// Each cookie takes the place of the old one or of a placeholder, and our nonce that of theirs.
std::optional<NtsAnswer> NtsAnswer::to(Bytes request, const CookieKeys& keys,
                                       const Random& random) {
    const std::optional<Fields> fields = read_fields(request);
    if (!fields || fields->id.size() < kShortestId || fields->cookie.empty() ||
        fields->nonce_room < kNonceSize || request.size() > ntp::kMaxPacketSize) {
        return std::nullopt;
    }
    NtsAnswer answer;
    answer.id_ = fields->id;
    const std::optional<NtsKeys> theirs = keys.open(fields->cookie);
    const auto plain = theirs ? open_fields(*fields, Siv{theirs->to_server}) : std::nullopt;
    if (!plain) {
        return answer;
    }
    const std::size_t cookies =
        std::min(kCookieStock, 1 + count_placeholders(fields->clear.subspan(ntp::kHeaderSize)) +
                                   count_placeholders(*plain));
    answer.cookie_fields_.resize(cookies * (kFieldHeaderSize + CookieKeys::kCookieSize));
    for (ntp::ByteWriter out(answer.cookie_fields_); out.left() > 0;) {
        keys.write(*theirs, random,
                   ntp::put_field(out, ntp::kNtsCookieField, CookieKeys::kCookieSize));
    }
    answer.key_.emplace(theirs->to_client);
    fill_random(answer.nonce_, random);
    return answer;
}

std::size_t NtsAnswer::size() const {
    return ntp::kHeaderSize + kFieldHeaderSize + id_.size() +
           (key_ ? kAuthenticatorSize + cookie_fields_.size() : 0);
}

void NtsAnswer::seal(Room reply) const {
    ntp::ByteWriter out(reply.subspan(ntp::kHeaderSize));
    std::ranges::copy(id_, ntp::put_field(out, ntp::kNtsIdField, id_.size()).begin());
    if (key_) {
        write_authenticator(*key_, nonce_, cookie_fields_, reply);
    }
}

}  // namespace meshclock::auth
