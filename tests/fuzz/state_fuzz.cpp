// SPDX-License-Identifier: MIT OR GPL-2.0
#include <fmt/format.h>
#include <zlib.h>

#include <cstdint>
#include <cstdlib>

#include "daemon/services/state_format.hpp"

namespace {

void check(std::string_view text) {
    using namespace meshclock;
    const bool later = is_later_state(text);
    SavedState state;
    try {
        state = parse_state(text);
    } catch (const std::invalid_argument&) {
        return;
    }
    const std::string written = format_state(state);
    if (later || format_state(parse_state(written)) != written) {
        std::abort();
    }
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
    const std::string_view text{reinterpret_cast<const char*>(data), size};
    check(text);
    // Few mutations would get past the checksum by themselves.
    check(fmt::format("{}crc32 {:08x}\n", text, crc32_z(0, data, size)));
    return 0;
}
