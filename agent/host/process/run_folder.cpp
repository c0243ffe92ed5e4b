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

RunFolderLock::RunFolderLock(std::string folder) : folder_(std::move(folder)) {
    mend();
}

void RunFolderLock::mend() {
    const std::string lock_path = folder_ + "/lock";
    if (lock_ && FileIdentity::at(lock_path) == identity_) {
        return;
    }
    const std::string action = "use the run folder " + folder_;
    constexpr std::string_view kCure = "name a folder that you can write with --run-dir";
    if (const int error = create_folder(folder_)) {
        throw SystemError(error, action, kCure);
    }
    // Closed to others, since whoever can open a file can lock it.
    Descriptor lock{open(lock_path.c_str(), O_RDWR | O_CREAT | O_NOFOLLOW | O_CLOEXEC, 0600)};
    struct stat file {};
    if (!lock || fstat(lock.get(), &file) != 0) {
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
    lock_ = std::move(lock);
    identity_ = FileIdentity::of(file);
}

}  // namespace meshclock
