// SPDX-License-Identifier: MIT OR GPL-2.0
#include "auth/nts_ke.hpp"

#include <algorithm>
#include <stdexcept>

namespace meshclock::auth {
namespace {

enum Type : std::uint16_t { kEnd, kProtocol, kError, kWarning, kAead, kCookie, kServer, kPort };

constexpr std::uint16_t kCritical = 0x8000;
constexpr std::uint16_t kNtpV4 = 0;
constexpr std::uint16_t kAesSivCmac256 = 15;
constexpr std::uint16_t kUnknownCriticalRecord = 0;
constexpr std::uint16_t kBadRequest = 1;
constexpr std::size_t kRecordHeaderSize = 4;
constexpr std::size_t kLongestName = 255;

/// The bodies of a message's records, by type.
struct Records {
    std::array<std::vector<Bytes>, kPort + 1> of;
    bool unknown_critical = false;

    [[nodiscard]] bool well_formed() const {
        return of[kEnd].size() == 1 && of[kEnd][0].empty() && of[kProtocol].size() == 1 &&
               of[kAead].size() <= 1 && of[kServer].size() <= 1 && of[kPort].size() <= 1;
    }
};

Records read_records(Bytes message) {
    Records records;
    for (ntp::ByteReader in(message); in.left() >= kRecordHeaderSize && records.of[kEnd].empty();) {
        const auto word = in.take<std::uint16_t>();
        const std::size_t size = in.take<std::uint16_t>();
        if (size > in.left()) {
            break;
        }
        const Bytes body = in.take_bytes(size);
        if (const std::size_t type = word & ~kCritical; type < records.of.size()) {
            records.of[type].push_back(body);
        } else if ((word & kCritical) != 0) {
            records.unknown_critical = true;
        }
    }
    return records;
}

bool is_list(Bytes body) {
    return !body.empty() && body.size() % 2 == 0;
}

bool lists(Bytes body, std::uint16_t wanted) {
    for (ntp::ByteReader in(body); in.left() >= 2;) {
        if (in.take<std::uint16_t>() == wanted) {
            return true;
        }
    }
    return false;
}

std::optional<std::uint16_t> number_in(const std::vector<Bytes>& bodies) {
    if (bodies.empty() || bodies[0].size() != 2) {
        return std::nullopt;
    }
    return ntp::ByteReader(bodies[0]).take<std::uint16_t>();
}

class Writer {
public:
    /// All but cookies are critical.
    Writer& add(Type type, Bytes body = {}) {
        message_.resize(message_.size() + kRecordHeaderSize + body.size());
        ntp::ByteWriter out(Room(message_).last(kRecordHeaderSize + body.size()));
        out.put(static_cast<std::uint16_t>(type == kCookie ? type : type | kCritical));
        out.put(static_cast<std::uint16_t>(body.size()));
        out.put_bytes(body);
        return *this;
    }
    Writer& add(Type type, std::uint16_t number) {
        std::array<std::uint8_t, 2> body{};
        ntp::ByteWriter(body).put(number);
        return add(type, body);
    }
    KeMessage end() { return add(kEnd).message_; }

private:
    KeMessage message_;
};

void require(bool condition, const char* otherwise) {
    if (!condition) {
        throw std::invalid_argument(otherwise);
    }
}

}  // namespace

bool is_whole_message(Bytes bytes) {
    return !read_records(bytes).of[kEnd].empty();
}

bool is_server_name(std::string_view text) {
    return !text.empty() && text.size() <= kLongestName &&
           text.find_first_not_of(
               "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_.:") ==
               std::string_view::npos;
}

KeMessage ke_request() {
    return Writer().add(kProtocol, kNtpV4).add(kAead, kAesSivCmac256).end();
}

KeGrant read_ke_response(Bytes message) {
    const Records records = read_records(message);
    if (const auto code = number_in(records.of[kError])) {
        throw std::invalid_argument("it answers with error " + std::to_string(*code));
    }
    require(records.of[kWarning].empty(), "it answers with an unknown warning");
    require(!records.unknown_critical, "its response has an unknown critical record");
    require(records.well_formed() && records.of[kError].empty(), "its response is malformed");
    require(number_in(records.of[kProtocol]) == kNtpV4, "it does not offer NTPv4");
    require(number_in(records.of[kAead]) == kAesSivCmac256, "it does not offer AES-SIV-CMAC-256");

    KeGrant grant;
    for (const Bytes cookie : records.of[kCookie]) {
        if (!cookie.empty() && cookie.size() <= kMaxCookieSize &&
            grant.cookies.size() < kCookieStock) {
            grant.cookies.emplace_back(cookie.begin(), cookie.end());
        }
    }
    require(!grant.cookies.empty(), "it gives no cookie of a usable size");
    for (const Bytes name : records.of[kServer]) {
        grant.server.assign(name.begin(), name.end());
        require(is_server_name(grant.server), "it names an impossible NTP server");
    }
    if (!records.of[kPort].empty()) {
        grant.port = number_in(records.of[kPort]).value_or(0);
        require(grant.port != 0, "it names an impossible NTP port");
    }
    return grant;
}

KeMessage ke_response(Bytes request, const KeGrant& grant) {
    const Records records = read_records(request);
    const auto& of = records.of;
    Writer out;
    if (records.unknown_critical) {
        return out.add(kError, kUnknownCriticalRecord).end();
    }
    if (!records.well_formed() || !is_list(of[kProtocol][0]) || !of[kError].empty() ||
        !of[kWarning].empty() || !of[kCookie].empty()) {
        return out.add(kError, kBadRequest).end();
    }
    if (!lists(of[kProtocol][0], kNtpV4)) {
        return out.add(kProtocol).end();
    }
    if (of[kAead].empty() || !is_list(of[kAead][0])) {
        return out.add(kError, kBadRequest).end();
    }
    out.add(kProtocol, kNtpV4);
    if (!lists(of[kAead][0], kAesSivCmac256)) {
        return out.add(kAead).end();
    }
    out.add(kAead, kAesSivCmac256);
    if (!grant.server.empty()) {
        out.add(kServer, KeMessage(grant.server.begin(), grant.server.end()));
    }
    if (grant.port != KeGrant{}.port) {
        out.add(kPort, grant.port);
    }
    for (const Cookie& cookie : grant.cookies) {
        out.add(kCookie, cookie);
    }
    return out.end();
}

}  // namespace meshclock::auth
