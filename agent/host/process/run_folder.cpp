// SPDX-License-Identifier: MIT OR GPL-2.0
#include "host/process/run_folder.hpp"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>

#include <filesystem>

namespace meshclock {

int create_folder(const std::string& path) {
    std::error_code error;
    if (std::filesystem::create_directories(path, error)) {
        chmod(path.c_str(), 0755);
    }
    return error.value();
}

Descriptor lock_run_folder(const std::string& path) {
    const std::string action = "use the run folder " + path;
    constexpr std::string_view kCure = "name a folder that you can write with --run-dir";
    if (const int error = create_folder(path)) {
        throw SystemError(error, action, kCure);
    }
    // Closed to others, since whoever can open a file can lock it.
    const std::string lock_path = path + "/lock";
    Descriptor lock{open(lock_path.c_str(), O_RDWR | O_CREAT | O_NOFOLLOW | O_CLOEXEC, 0600)};
    if (!lock) {
        throw SystemError(errno, action, kCure);
    }
    if (flock(lock.get(), LOCK_EX | LOCK_NB) != 0) {
        if (errno != EWOULDBLOCK) {
            throw SystemError(errno, action, kCure);
        }
        throw std::runtime_error(
            "cannot " + action +
            ": another meshclockd is using it; stop that one, or name another with --run-dir");
    }
    return lock;
}

}  // namespace meshclock
