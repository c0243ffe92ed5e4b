// SPDX-License-Identifier: MIT OR GPL-2.0
// What the guest takes for true time. Nobody can steer CLOCK_MONOTONIC_RAW, so the truth stays
// known whatever happens to the system clock, and only the network can tell it to an agent.
#pragma once

#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <ctime>
#include <tuple>

namespace guest {

constexpr std::int64_t kSecond = 1'000'000'000;
constexpr std::int64_t kTimeAtBoot = 1'893'456'000 * kSecond;  // The start of 2030.
constexpr std::int64_t kSkewPpm = 70;

constexpr std::int64_t nanoseconds(const timespec& time) {
    return time.tv_sec * kSecond + time.tv_nsec;
}

constexpr timespec to_timespec(std::int64_t ns) {
    return {ns / kSecond, ns % kSecond};
}

constexpr clockid_t clockid_of(int ptp_descriptor) {
    return static_cast<clockid_t>((~static_cast<unsigned>(ptp_descriptor) << 3U) | 3U);
}

inline std::int64_t read_ns(clockid_t clock) {
    timespec now{};
    clock_gettime(clock, &now);
    return nanoseconds(now);
}

/// Zero if there is no such file.
inline std::int64_t number_in(const char* path) {
    char digits[24] = {};
    if (std::FILE* file = std::fopen(path, "r")) {
        std::ignore = std::fgets(digits, sizeof digits, file);
        std::fclose(file);
    }
    return std::strtoll(digits, nullptr, 10);
}

/// The seconds by which a test has moved true time to another date, before this program started.
inline const std::int64_t date_shift = number_in("/run/true-time-shift");

/// The nanoseconds for which a test has stopped CLOCK_MONOTONIC_RAW, before this program started.
inline const std::int64_t time_lost = number_in("/run/lab/time-lost");

inline std::int64_t true_time_at(std::int64_t raw_ns) {
    return kTimeAtBoot + date_shift * kSecond + raw_ns + raw_ns * kSkewPpm / 1'000'000;
}

inline std::int64_t true_time() {
    return true_time_at(read_ns(CLOCK_MONOTONIC_RAW) + time_lost);
}

}  // namespace guest
