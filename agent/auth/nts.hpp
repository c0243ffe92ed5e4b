// SPDX-License-Identifier: MIT OR GPL-2.0
// NTS's extension fields (RFC 8915, section 5), for a client and for a server.
#pragma once

#include <optional>
#include <vector>

#include "auth/cipher.hpp"
#include "base/random_bits.hpp"
#include "ntp/packet.hpp"

namespace meshclock::auth {

using Random = RandomBits;

/// The size of `out` is a multiple of 8.
void fill_random(Room out, const Random& random);

struct NtsKeys {
    Siv::Key to_server{};
    Siv::Key to_client{};
};

using Cookie = std::vector<std::uint8_t>;

/// What a client keeps in stock, and the most that a server gives at once.
constexpr std::size_t kCookieStock = 8;

/// A longer one would not leave room for the rest of a request.
constexpr std::size_t kMaxCookieSize = 1024;

/// One association's keys and cookies.
class NtsClient {
public:
    /// There is at least one cookie, and none is over kMaxCookieSize.
    NtsClient(const NtsKeys& keys, std::vector<Cookie> cookies);

    /// Adds the fields to the header with which `packet` starts. Returns the whole length.
    std::size_t seal_request(std::span<std::uint8_t, ntp::kMaxPacketSize> packet,
                             const Random& random);

    /// Whether it is the first true reply to a recent request. If so, its cookies are kept.
    bool open_reply(Bytes packet);

    /// Notes the kiss code NTSN if it names a recent request. Anyone on the path can forge it.
    void note_refusal(Bytes packet);

    /// The last reply, though true, shows that these keys should be replaced.
    void distrust() {
        proven_ = false;
        refused_ = true;
    }

    /// Whether these keys have ever brought a true reply.
    [[nodiscard]] bool proven() const { return proven_; }

    /// The cookies have run out, or were refused and a further poll has passed. Requests can still
    /// be made meanwhile, by using the last cookie again.
    [[nodiscard]] bool needs_new_keys() const { return exhausted_; }

private:
    using Id = std::array<std::uint8_t, 32>;

    std::vector<Id>::iterator find_id(Bytes id);

    Siv to_server_;
    Siv to_client_;
    std::vector<Cookie> cookies_;  ///< The oldest first.
    Cookie last_cookie_;
    std::vector<Id> open_;
    bool proven_ = false;
    bool refused_ = false;
    bool exhausted_ = false;
};

/// Seals a client's keys into cookies, so that the server need remember nothing about it.
class CookieKeys {
public:
    static constexpr std::size_t kCookieSize = 100;

    /// Draws the key for new cookies. Those of the two keys before it stay good.
    void rotate(const Random& random);
    [[nodiscard]] bool empty() const { return keys_.empty(); }

    /// Writes kCookieSize bytes.
    void write(const NtsKeys& keys, const Random& random, Room cookie) const;
    [[nodiscard]] Cookie make(const NtsKeys& keys, const Random& random) const {
        Cookie cookie(kCookieSize);
        write(keys, random, cookie);
        return cookie;
    }
    [[nodiscard]] std::optional<NtsKeys> open(Bytes cookie) const;

private:
    struct Key {
        std::uint32_t id;
        Siv cipher;
    };
    std::vector<Key> keys_;  ///< The newest last.
};

/// A server's fields for one request. All that can be done before the reply's time is read, is.
class NtsAnswer {
public:
    /// Empty if the request is malformed. It points into `request`, and is never longer.
    static std::optional<NtsAnswer> to(Bytes request, const CookieKeys& keys, const Random& random);

    /// If not, the reply must be the kiss code NTSN.
    [[nodiscard]] bool authentic() const { return key_.has_value(); }

    /// Of the whole reply.
    [[nodiscard]] std::size_t size() const;

    /// Fills in what follows the header.
    void seal(Room reply) const;

private:
    Bytes id_;
    std::optional<Siv> key_;
    Tag nonce_{};
    std::vector<std::uint8_t> cookie_fields_;
};

}  // namespace meshclock::auth
