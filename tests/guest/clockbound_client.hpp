// SPDX-License-Identifier: MIT OR GPL-2.0
// Reads ClockBound's segments of versions 2 and 3, by the offsets in its protocol document.
#pragma once

#include <meshclock/meshclock.h>

#include <array>
#include <cmath>
#include <cstring>

#include "true_time.hpp"

namespace guest {

class ClockBoundClient {
public:
    /// It keeps a copy, so every reading rests on the segment as it was then.
    explicit ClockBoundClient(const char* path) {
        for (std::array<char, 104> earlier{1};
             earlier != bytes_ || at<std::uint16_t>(14) % 2 != 0;) {
            earlier = bytes_;
            if (std::FILE* file = std::fopen(path, "r")) {
                std::ignore = std::fread(bytes_.data(), 1, bytes_.size(), file);
                std::fclose(file);
            }
        }
    }

    [[nodiscard]] meshclock_time now() const {
        if (at<std::uint16_t>(12) == 2) {
            const std::int64_t time = read_ns(CLOCK_REALTIME);
            const std::int64_t age = read_ns(CLOCK_MONOTONIC_COARSE) - time_at(16);
            return around(time, age, time_at(32) - time_at(16), 48);
        }
        const std::uint64_t cycles =
            meshclock_read_counter(MESHCLOCK_CPU_COUNTER) - at<std::uint64_t>(16);
        const double period =
            std::ldexp(static_cast<double>(at<std::uint64_t>(56)), -64 - at<std::uint8_t>(97));
        const std::int64_t age = std::llround(static_cast<double>(cycles) * period * 1e9);
        return around(time_at(24) + age, age, time_at(40) - time_at(24), 72);
    }

private:
    template <typename T>
    [[nodiscard]] T at(std::size_t offset) const {
        T value{};
        std::memcpy(&value, &bytes_.at(offset), sizeof value);
        return value;
    }

    [[nodiscard]] std::int64_t time_at(std::size_t offset) const {
        return nanoseconds(at<timespec>(offset));
    }

    /// In both versions the drift and the status come 16 and 20 bytes after the bound.
    [[nodiscard]] meshclock_time around(std::int64_t time, std::int64_t age, std::int64_t lifetime,
                                        std::size_t bound_offset) const {
        const std::int64_t bound =
            at<std::int64_t>(bound_offset) +
            std::llround(static_cast<double>(age) * at<std::uint32_t>(bound_offset + 16) * 1e-9);
        const bool known = at<std::int32_t>(bound_offset + 20) != 0 && age < lifetime;
        return {time, time - bound, time + bound,
                known ? MESHCLOCK_SYNCHRONIZED : MESHCLOCK_UNSYNCHRONIZED};
    }

    std::array<char, 104> bytes_{};
};

}  // namespace guest
