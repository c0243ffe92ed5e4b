// SPDX-License-Identifier: MIT OR GPL-2.0
// The two forms in which gpsd and its like hand over time: a datagram, and shared memory.
#pragma once

#include <sys/time.h>

#include <array>
#include <cstdint>
#include <span>

#include "base/units.hpp"

namespace meshclock {

/// One datagram of chrony's SOCK protocol, in this host's own layout.
struct SockMessage {
    static constexpr std::int32_t kMagic = 0x534f434b;

    timeval system_time;
    double offset;       ///< True time less system time.
    std::int32_t pulse;  ///< Set if only the fraction of the second is known.
    std::int32_t leap;
    std::int32_t padding;
    std::int32_t magic;
};

/// A segment of ntpd's SHM protocol, likewise.
struct ShmSegment {
    static constexpr std::int32_t kFirstKey = 0x4e545030;

    std::int32_t mode;
    std::int32_t count;  ///< In mode 1 the writer raises it before and after each sample.
    long true_seconds;
    std::int32_t true_microseconds;
    long system_seconds;
    std::int32_t system_microseconds;
    std::int32_t leap;
    std::int32_t precision;
    std::int32_t samples;
    std::int32_t valid;
    std::uint32_t true_nanoseconds;  ///< Old writers leave these two out.
    std::uint32_t system_nanoseconds;
    std::array<std::int32_t, 8> spare;
};

/// What the time truly was when the system clock showed `system_time`.
struct GpsdSample {
    Timestamp system_time;
    Timestamp true_time;
    std::uint8_t leap = 0;  ///< 0 to 2.
};

/// Both throw std::invalid_argument with the cause. Their times are from 1970 to 2242.
GpsdSample parse_sock_message(std::span<const std::uint8_t> bytes);
GpsdSample parse_shm_segment(const ShmSegment& segment);

}  // namespace meshclock
