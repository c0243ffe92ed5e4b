// SPDX-License-Identifier: MIT OR GPL-2.0
// The input is tried both as a SOCK datagram and as an SHM segment.
#include <algorithm>
#include <cstdlib>
#include <cstring>
#include <stdexcept>

#include "host/refclock/gpsd_samples.hpp"

namespace {

using namespace meshclock;

template <typename Parse>
void check(Parse parse) {
    try {
        const GpsdSample sample = parse();
        const Timestamp end{std::chrono::seconds{std::int64_t{1} << 33U}};
        const auto [first, last] = std::minmax(sample.system_time, sample.true_time);
        if (first < Timestamp{} || last > end || sample.leap > 2) {
            std::abort();
        }
    } catch (const std::invalid_argument&) {
        return;
    }
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
    check([=] { return parse_sock_message({data, size}); });
    if (size >= sizeof(ShmSegment)) {
        ShmSegment segment{};
        std::memcpy(&segment, data, sizeof segment);
        check([&] { return parse_shm_segment(segment); });
    }
    return 0;
}
