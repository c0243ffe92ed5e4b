// SPDX-License-Identifier: MIT OR GPL-2.0
// The functions that libmeshclock exports.
#include <dirent.h>
#include <fcntl.h>
#include <meshclock/device.h>
#include <meshclock/meshclock.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include <algorithm>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <ctime>

#include "client/mapping.hpp"

struct meshclock {
    meshclock_reader reader;  // First: the inline reads find it at the handle's address.
    int ptp_fd;               // Negative until it is found. Threads share it.
};

// Other languages declare the result for themselves, from docs/reading-time.md.
static_assert(sizeof(meshclock_time) == 32 && offsetof(meshclock_time, status) == 24 &&
              sizeof(meshclock_status) == 4);

namespace {

// A sleep ends late by the thread's timer slack, 50 µs by default, and by the time to wake.
constexpr std::uint64_t kSpinNs = 100'000;
// An update may narrow the bound, and so shorten the wait.
constexpr std::uint64_t kLongestSleepNs = 50'000'000;

// A device's number says which clock it is. Its name does not: indexes follow the order in which
// drivers load, and a container may be given any device under any name.
bool is_our_clock(int folder, const char* name) {
    struct stat device {};
    if (std::strncmp(name, "ptp", 3) != 0 || fstatat(folder, name, &device, 0) != 0 ||
        !S_ISCHR(device.st_mode)) {
        return false;
    }
    char path[64];
    std::snprintf(path, sizeof path, "/sys/dev/char/%u:%u/clock_name", major(device.st_rdev),
                  minor(device.st_rdev));
    const int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0) {
        return false;
    }
    char text[sizeof MESHCLOCK_PTP_NAME + 2] = {};
    const bool ours =
        read(fd, text, sizeof text - 1) > 0 && std::strcmp(text, MESHCLOCK_PTP_NAME "\n") == 0;
    close(fd);
    return ours;
}

/// A descriptor, or a negated errno.
int open_ptp_clock(const meshclock_page& file) {
    int result = -ENODEV;
    DIR* devices = file.in_module != 0 || file.ptp_index >= 0 ? opendir("/dev") : nullptr;
    if (devices == nullptr) {
        return result;
    }
    // NOLINTNEXTLINE(concurrency-mt-unsafe): the stream is this call's own.
    for (const dirent* entry = nullptr; result < 0 && (entry = readdir(devices)) != nullptr;) {
        if (is_our_clock(dirfd(devices), entry->d_name)) {
            const int fd = openat(dirfd(devices), entry->d_name, O_RDONLY | O_CLOEXEC);
            result = fd < 0 ? -errno : fd;
        }
    }
    closedir(devices);
    return result;
}

/// Looks again until it is found, as the module may be loaded late.
int ptp_descriptor(meshclock& handle) {
    int known = __atomic_load_n(&handle.ptp_fd, __ATOMIC_ACQUIRE);
    if (known >= 0) {
        return known;
    }
    const int fd = open_ptp_clock(*handle.reader.file);
    if (fd >= 0 && !__atomic_compare_exchange_n(&handle.ptp_fd, &known, fd, false, __ATOMIC_ACQ_REL,
                                                __ATOMIC_ACQUIRE)) {
        close(fd);
        return known;
    }
    return fd;
}

struct BlockReading {
    meshclock_time now;
    std::uint64_t fleet_id;
    int error;
};

BlockReading read_block(const meshclock& handle, std::size_t offset) {
    BlockReading reading{};
    reading.error = meshclock_read_either(&handle.reader, offset, &reading.now, &reading.fleet_id);
    return reading;
}

/// UTC's fleet id is 0.
int time_until_past(const BlockReading& reading, std::int64_t ns, std::uint64_t fleet_id,
                    std::int64_t& left_ns) {
    left_ns = INT64_MAX;
    if (reading.error != 0) {
        return reading.error;
    }
    if (reading.fleet_id != fleet_id) {
        return -ESTALE;
    }
    const std::uint64_t gap = static_cast<std::uint64_t>(ns) - reading.now.earliest_ns;
    if (reading.now.earliest_ns > ns) {
        left_ns = 0;
    } else if (gap < INT64_MAX) {
        left_ns = static_cast<std::int64_t>(gap) + 1;
    }
    return 0;
}

int wait_until_past(const meshclock& handle, std::size_t offset, std::int64_t ns,
                    std::int64_t timeout_ns) {
    const std::uint64_t start = meshclock_monotonic_raw();
    const std::uint64_t limit = timeout_ns < 0 ? UINT64_MAX : timeout_ns;
    for (std::uint64_t first_id = 0;;) {
        const std::uint64_t waited = meshclock_monotonic_raw() - start;
        const BlockReading reading = read_block(handle, offset);
        first_id = first_id == 0 ? reading.fleet_id : first_id;
        std::int64_t needed = 0;
        if (const int error = time_until_past(reading, ns, first_id, needed);
            error != 0 || needed == 0) {
            return error;
        }
        if (waited >= limit) {
            return -ETIMEDOUT;
        }
        const std::uint64_t left = std::min<std::uint64_t>(needed, limit - waited);
        if (left > kSpinNs) {
            const timespec delay{0, static_cast<long>(std::min(left - kSpinNs, kLongestSleepNs))};
            clock_nanosleep(CLOCK_MONOTONIC, 0, &delay, nullptr);
        }
    }
}

}  // namespace

meshclock* meshclock_open(const char* run_dir) {
    auto* handle = static_cast<meshclock*>(std::malloc(sizeof(meshclock)));
    if (handle == nullptr) {
        return nullptr;
    }
    const char* folder = run_dir != nullptr ? run_dir : meshclock_default_run_dir();
    if (const int error = meshclock_map(handle->reader, folder)) {
        std::free(handle);
        errno = error;
        return nullptr;
    }
    // Now, in case the caller goes on to drop its privileges.
    handle->ptp_fd = open_ptp_clock(*handle->reader.file);
    return handle;
}

void meshclock_close(meshclock* handle) {
    if (handle == nullptr) {
        return;
    }
    if (handle->ptp_fd >= 0) {
        close(handle->ptp_fd);
    }
    meshclock_unmap(handle->reader);
    std::free(handle);
}

int(meshclock_now)(meshclock* handle, meshclock_time* now) {
    return meshclock_read_time(&handle->reader, now);
}

int meshclock_now_tai(meshclock* handle, meshclock_time* now) {
    return meshclock_read_formula(&handle->reader, 1, now);
}

int(meshclock_now_fleet)(meshclock* handle, meshclock_time* now) {
    return meshclock_now_fleet(handle, now);
}

int(meshclock_now_fleet_with_id)(meshclock* handle, meshclock_time* now, uint64_t* fleet_id) {
    return meshclock_now_fleet_with_id(handle, now, fleet_id);
}

int meshclock_after(meshclock* handle, int64_t ns) {
    return read_block(*handle, 0).now.earliest_ns > ns ? 1 : 0;
}

int meshclock_after_fleet(meshclock* handle, int64_t ns) {
    return read_block(*handle, MESHCLOCK_FLEET_OFFSET).now.earliest_ns > ns ? 1 : 0;
}

int meshclock_before(meshclock* handle, int64_t ns) {
    return read_block(*handle, 0).now.latest_ns < ns ? 1 : 0;
}

int meshclock_before_fleet(meshclock* handle, int64_t ns) {
    return read_block(*handle, MESHCLOCK_FLEET_OFFSET).now.latest_ns < ns ? 1 : 0;
}

int meshclock_wait_until_past(meshclock* handle, int64_t ns, int64_t timeout_ns) {
    return wait_until_past(*handle, 0, ns, timeout_ns);
}

int meshclock_wait_until_past_fleet(meshclock* handle, int64_t ns, int64_t timeout_ns) {
    return wait_until_past(*handle, MESHCLOCK_FLEET_OFFSET, ns, timeout_ns);
}

int meshclock_time_until_past(meshclock* handle, int64_t ns, int64_t* left_ns) {
    return time_until_past(read_block(*handle, 0), ns, 0, *left_ns);
}

int meshclock_time_until_past_fleet(meshclock* handle, int64_t ns, uint64_t fleet_id,
                                    int64_t* left_ns) {
    return time_until_past(read_block(*handle, MESHCLOCK_FLEET_OFFSET), ns, fleet_id, *left_ns);
}

int(meshclock_difference)(meshclock* handle, int64_t* ns) {
    return meshclock_read_difference(&handle->reader, ns);
}

clockid_t meshclock_clockid(meshclock* handle) {
    const int fd = ptp_descriptor(*handle);
    if (fd < 0) {
        errno = -fd;
        return -1;
    }
    // FD_TO_CLOCKID of clock_gettime(2), which no header defines.
    constexpr unsigned kClockFd = 3;
    return static_cast<clockid_t>(~static_cast<unsigned>(fd) << 3U | kClockFd);
}
