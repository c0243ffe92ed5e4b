// SPDX-License-Identifier: MIT OR GPL-2.0
#include "host/process/random.hpp"

#include <sys/random.h>

#include <array>
#include <cerrno>

#include "host/process/descriptor.hpp"

namespace meshclock {

RandomBits kernel_random_bits() {
    // 256 bytes: the most that getrandom() never cuts short.
    return [pool = std::array<std::uint64_t, 32>{}, left = std::size_t{0}]() mutable {
        while (left == 0) {
            if (getrandom(pool.data(), sizeof pool, 0) == sizeof pool) {
                left = pool.size();
            } else if (errno != EINTR) {
                throw SystemError(errno, "get random numbers");
            }
        }
        return pool[--left];
    };
}

}  // namespace meshclock
