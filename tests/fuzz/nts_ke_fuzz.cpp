// SPDX-License-Identifier: MIT OR GPL-2.0
// NTS-KE records, as a request and as a response.
#include <cstdlib>
#include <stdexcept>

#include "auth/nts_ke.hpp"

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
    using namespace meshclock::auth;
    const Bytes message{data, size};
    if (!is_whole_message(ke_response(message, {{{1, 2, 3, 4}}, "example.net", 1123}))) {
        std::abort();
    }
    KeGrant grant;
    try {
        grant = read_ke_response(message);
    } catch (const std::invalid_argument&) {
        return 0;
    }
    const KeGrant again = read_ke_response(ke_response(ke_request(), grant));
    if (again.cookies != grant.cookies || again.server != grant.server ||
        again.port != grant.port) {
        std::abort();
    }
    // Whatever its size, each cookie must fit a request.
    NtsClient client({}, grant.cookies);
    for (std::size_t i = 0; i <= grant.cookies.size(); ++i) {
        std::array<std::uint8_t, meshclock::ntp::kMaxPacketSize> packet{0x23};
        const std::size_t length = client.seal_request(packet, [] { return 1; });
        if (!meshclock::ntp::parse(Bytes(packet).first(length))) {
            std::abort();
        }
    }
    return 0;
}
