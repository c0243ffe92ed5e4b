// SPDX-License-Identifier: MIT OR GPL-2.0
#include "client/mapping.hpp"

#include <fcntl.h>
#include <meshclock/device.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include <climits>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <ctime>

namespace {

/// These two return 0 or an errno.
int map_descriptor(int fd, const meshclock_page*& result) {
    struct stat file {};
    if (fstat(fd, &file) != 0) {
        return errno;
    }
    if (!S_ISCHR(file.st_mode) && (!S_ISREG(file.st_mode) || file.st_size < MESHCLOCK_PAGE_SIZE)) {
        return EPROTO;
    }
    void* memory = mmap(nullptr, MESHCLOCK_PAGE_SIZE, PROT_READ, MAP_SHARED, fd, 0);
    if (memory == MAP_FAILED) {
        return errno;
    }
    const auto* page = static_cast<const meshclock_page*>(memory);
    if (page->magic != MESHCLOCK_PAGE_MAGIC || page->version != MESHCLOCK_PAGE_VERSION) {
        munmap(memory, MESHCLOCK_PAGE_SIZE);
        return EPROTO;
    }
    result = page;
    return 0;
}

int map_page(const char* path, const meshclock_page*& result) {
    const int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (fd < 0) {
        return errno;
    }
    const int error = map_descriptor(fd, result);
    close(fd);
    return error;
}

/// The module's page is the better one: the kernel withdraws its time at a suspend.
void choose_page(meshclock_reader& reader) {
    if (reader.file->in_module != 0 && map_page(MESHCLOCK_DEVICE, reader.page) == 0) {
        reader.watched = &reader.file->in_module;
        reader.expected = 1;
    } else {
        reader.page = reader.file;
        reader.watched = reader.file->boot_id;
        std::memcpy(&reader.expected, reader.boot_id, sizeof reader.expected);
    }
}

}  // namespace

std::uint64_t meshclock_monotonic_raw() {
    timespec now{};
    clock_gettime(CLOCK_MONOTONIC_RAW, &now);
    return static_cast<std::uint64_t>(now.tv_sec) * 1'000'000'000 + now.tv_nsec;
}

int meshclock_is_disrupted(const meshclock_reader* reader) {
    const meshclock_page* file = reader->file;
    const bool watched =
        (__atomic_load_n(&file->flags, __ATOMIC_ACQUIRE) & MESHCLOCK_PAGE_VMCLOCK) != 0;
    return watched && __atomic_load_n(reader->disruption_marker, __ATOMIC_RELAXED) !=
                          __atomic_load_n(&file->disruption_marker, __ATOMIC_RELAXED)
               ? 1
               : 0;
}

const __u64* meshclock_map_marker() {
    const int fd = open(MESHCLOCK_VMCLOCK_DEVICE, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (fd < 0) {
        return nullptr;
    }
    void* memory = mmap(nullptr, sizeof(meshclock_vmclock), PROT_READ, MAP_SHARED, fd, 0);
    close(fd);
    if (memory == MAP_FAILED) {
        return nullptr;
    }
    const auto* page = static_cast<const meshclock_vmclock*>(memory);
    if (meshclock_vmclock_valid(page) == 0) {
        munmap(memory, sizeof(meshclock_vmclock));
        return nullptr;
    }
    return &page->disruption_marker;
}

void meshclock_unmap_marker(const __u64* marker) {
    if (marker != nullptr) {
        const char* page =
            reinterpret_cast<const char*>(marker) - offsetof(meshclock_vmclock, disruption_marker);
        munmap(const_cast<char*>(page), sizeof(meshclock_vmclock));
    }
}

const char* meshclock_default_run_dir() {
    const char* chosen = secure_getenv("MESHCLOCK_RUN_DIR");
    return chosen != nullptr && *chosen != '\0' ? chosen : "/run/meshclock";
}

int meshclock_read_boot_id(std::uint8_t (&id)[16]) {
    const int fd = open("/proc/sys/kernel/random/boot_id", O_RDONLY | O_CLOEXEC);
    if (fd < 0) {
        return errno == ENOENT ? ENOTSUP : errno;  // ENOENT would say that no agent has run.
    }
    char text[36];  // A UUID.
    const ssize_t size = read(fd, text, sizeof text);
    const int error = size < 0 ? errno : ENOTSUP;
    close(fd);
    if (size != sizeof text) {
        return error;
    }
    const char* next = text;
    for (std::uint8_t& byte : id) {
        next += *next == '-' ? 1 : 0;
        const char digits[] = {next[0], next[1], '\0'};
        byte = static_cast<std::uint8_t>(std::strtoul(digits, nullptr, 16));
        next += 2;
    }
    return 0;
}

int meshclock_map(meshclock_reader& reader, const char* run_dir) {
    reader = {};
    char path[PATH_MAX];
    if (std::snprintf(path, sizeof path, "%s/" MESHCLOCK_PAGE_FILE, run_dir) >= PATH_MAX) {
        return ENAMETOOLONG;
    }
    if (const int error = map_page(path, reader.file)) {
        return error;
    }
    // The module's page cannot outlive its boot, and has no boot id.
    const int error = reader.file->ptp_index < 0 ? meshclock_read_boot_id(reader.boot_id) : 0;
    choose_page(reader);
    reader.disruption_marker = meshclock_map_marker();
    if (error != 0) {
        meshclock_unmap(reader);
    }
    return error;
}

void meshclock_unmap(const meshclock_reader& reader) {
    meshclock_unmap_marker(reader.disruption_marker);
    if (reader.page != reader.file) {
        munmap(const_cast<meshclock_page*>(reader.page), MESHCLOCK_PAGE_SIZE);
    }
    munmap(const_cast<meshclock_page*>(reader.file), MESHCLOCK_PAGE_SIZE);
}
