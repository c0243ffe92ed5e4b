// SPDX-License-Identifier: MIT OR GPL-2.0
// Cookies and key exchanges. chronyd checks the formats, in tests/system/test_nts.py.
#include <set>

#include "auth/nts_ke.hpp"
#include "sealed_pair.hpp"

namespace meshclock::sealed {

TEST_CASE("NTS placeholders make up for lost cookies, and none is used twice") {
    Pair pair(Authentication::nts);
    pair.exchange(8);
    const std::size_t usual = pair.request().size();
    std::set<Buffer> cookies;
    Buffer request;
    for (int lost = 1; lost < 8; ++lost) {
        request = pair.request();
        cookies.emplace(&request[88], &request[188]);
        CHECK(request.size() == usual + lost * 104);
    }
    CHECK(cookies.size() == 7);
    CHECK(pair.take(pair.ask(request)));
    CHECK(pair.request().size() == usual);
    CHECK_FALSE(pair.needs_keys());
}

TEST_CASE("an NTS source that has run out of cookies wants keys, but can do without") {
    Pair pair(Authentication::nts);
    for (int lost = 0; lost < 20; ++lost) {
        pair.request();
    }
    CHECK(pair.needs_keys());
    CHECK(pair.exchange(1) == 1);
    CHECK_FALSE(pair.needs_keys());
}

TEST_CASE("a cookie outlives two rotations, and its refusal is believed only a poll later") {
    Pair pair(Authentication::nts);
    const Buffer request = pair.request();
    pair.rotate_cookie_key();
    pair.rotate_cookie_key();
    const Buffer reply = pair.ask(request);
    pair.rotate_cookie_key();
    Buffer refusal = pair.ask(request);
    REQUIRE(ntp::parse(refusal).value().is_kiss(ntp::tag("NTSN")));

    const auto [of_our_request, true_reply_follows] =
        GENERATE(std::pair{true, false}, std::pair{true, true}, std::pair{false, false});
    refusal.back() ^= of_our_request ? 0 : 1;
    CHECK_FALSE(pair.take(refusal));
    CHECK_FALSE(pair.needs_keys());
    if (true_reply_follows) {
        CHECK(pair.take(reply));
    }
    pair.request();
    CHECK(pair.needs_keys() == (of_our_request && !true_reply_follows));
}

TEST_CASE("keys whose time is outside their certificate's dates are not used, and are replaced") {
    Pair pair(Authentication::nts);
    pair.exchange(5);
    const std::vector cookies(auth::kCookieStock, pair.cookie());
    pair.client.start_nts(0, {{kNtsKeys, cookies}, kServer, {{kEpoch - 9h, kEpoch - 1h}}},
                          pair.now);
    CHECK(pair.exchange(3) == 0);
    pair.request();
    CHECK(pair.needs_keys());
}

TEST_CASE("an NTS request with a short nonce and no padding is not answered") {
    Pair pair(Authentication::nts);
    Buffer request = pair.request();
    const std::size_t clear = request.size() - 40;
    request.resize(clear + 28);
    ntp::ByteWriter out(auth::Room(request).subspan(clear));
    out.put_bytes(Buffer{4, 4, 0, 28, 0, 4, 0, 16});
    const auth::Room nonce = out.room(4);
    auth::Siv{kNtsKeys.to_server}.seal(nonce, auth::Bytes(request).first(clear), {}, out.room(16));
    CHECK(pair.ask(request).empty());
    CHECK(pair.server_counts().malformed == 1);
}

TEST_CASE("a key exchange that cannot be granted is refused as RFC 8915 says") {
    const auto refusal = [](const Buffer& request) {
        return error_of([&] { auth::read_ke_response(auth::ke_response(request, {{{1}}})); });
    };
    const auto with = [](std::size_t at, std::uint8_t value) {
        Buffer request = auth::ke_request();
        request.at(at) = value;
        return request;
    };
    CHECK(refusal(auth::ke_request()).empty());
    CHECK(refusal(with(5, 1)) == "it does not offer NTPv4");
    CHECK(refusal(with(11, 30)) == "it does not offer AES-SIV-CMAC-256");
    CHECK(refusal(with(7, 99)) == "it answers with error 0");
    CHECK(refusal(with(15, 1)) == "it answers with error 1");
    CHECK(error_of([] {
              auth::read_ke_response(auth::ke_response(auth::ke_request(), {{{1}}, "a%eth0"}));
          }) == "it names an impossible NTP server");
}

}  // namespace meshclock::sealed
