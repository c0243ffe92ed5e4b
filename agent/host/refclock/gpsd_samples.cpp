// SPDX-License-Identifier: MIT OR GPL-2.0
#include "host/refclock/gpsd_samples.hpp"

#include <cstring>
#include <stdexcept>

namespace meshclock {
namespace {

// Nanoseconds overflow a little later.
constexpr std::int64_t kLastSecond = (std::int64_t{1} << 33U) - 1;

void require(bool condition, const char* otherwise) {
    if (!condition) {
        throw std::invalid_argument(otherwise);
    }
}

Timestamp time_of(std::int64_t seconds, std::int64_t microseconds, std::int64_t nanoseconds = -1) {
    require(seconds >= 0 && seconds <= kLastSecond && microseconds >= 0 && microseconds < 1'000'000,
            "its time is impossible");
    const bool precise = nanoseconds >= 0 && nanoseconds / 1000 == microseconds;
    return from_unix_ns(seconds * 1'000'000'000 + (precise ? nanoseconds : microseconds * 1000));
}

std::uint8_t leap_of(std::int32_t leap) {
    require(leap >= 0 && leap <= 2, "the receiver says that it is not synchronized");
    return static_cast<std::uint8_t>(leap);
}

}  // namespace

GpsdSample parse_sock_message(std::span<const std::uint8_t> bytes) {
    SockMessage message{};
    require(bytes.size() == sizeof message, "its size is not that of a SOCK sample");
    std::memcpy(&message, bytes.data(), sizeof message);
    require(message.magic == SockMessage::kMagic, "it lacks the magic number of a SOCK sample");
    require(message.pulse == 0, "it is a bare pulse, which does not say which second it is");
    const Timestamp system_time = time_of(message.system_time.tv_sec, message.system_time.tv_usec);
    const double true_seconds = to_seconds(system_time.time_since_epoch()) + message.offset;
    require(true_seconds >= 1 && true_seconds <= kLastSecond, "its offset is impossible");
    return {system_time, system_time + from_seconds(message.offset), leap_of(message.leap)};
}

GpsdSample parse_shm_segment(const ShmSegment& segment) {
    require(segment.mode == 0 || segment.mode == 1, "its mode is neither 0 nor 1");
    return {
        time_of(segment.system_seconds, segment.system_microseconds, segment.system_nanoseconds),
        time_of(segment.true_seconds, segment.true_microseconds, segment.true_nanoseconds),
        leap_of(segment.leap)};
}

}  // namespace meshclock
