// SPDX-License-Identifier: MIT OR GPL-2.0
#include <cstdint>
#include <cstdlib>

#include "daemon/services/http_request.hpp"

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
    using meshclock::http::parse_request;
    const std::string_view bytes{reinterpret_cast<const char*>(data), size};
    const auto whole = parse_request(bytes);
    const auto half = parse_request(bytes.substr(0, size / 2));
    if ((half && half != whole) || (!whole && size >= meshclock::http::kLongestRequest)) {
        std::abort();
    }
    return 0;
}
