// SPDX-License-Identifier: MIT OR GPL-2.0
// Tells whether a path still leads to the file that was made or opened there.
#pragma once

#include <sys/stat.h>

#include <optional>
#include <string>

namespace meshclock {

/// No other file can have it while this one is open, mapped or bound.
struct FileIdentity {
    dev_t device = 0;
    ino_t inode = 0;

    bool operator==(const FileIdentity&) const = default;

    static FileIdentity of(const struct stat& file) { return {file.st_dev, file.st_ino}; }

    /// Empty if there is nothing. A link is not followed.
    static std::optional<FileIdentity> at(const std::string& path) {
        struct stat file {};
        return lstat(path.c_str(), &file) == 0 ? std::optional{of(file)} : std::nullopt;
    }
};

}  // namespace meshclock
