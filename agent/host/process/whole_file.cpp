// SPDX-License-Identifier: MIT OR GPL-2.0
#include "host/process/whole_file.hpp"

#include <fcntl.h>
#include <sys/stat.h>

#include <algorithm>
#include <array>
#include <cstdio>

#include "host/process/descriptor.hpp"

namespace meshclock {
namespace {

constexpr std::size_t kBlock = 4096;

bool write_all(const Descriptor& file, std::string_view bytes) {
    while (!bytes.empty()) {
        const ssize_t written = write(file.get(), bytes.data(), bytes.size());
        if (written < 0) {
            return false;
        }
        bytes.remove_prefix(written);
    }
    return true;
}

/// Makes a rename last. If it fails, a power cut brings back the old file, which is whole.
void sync_folder_of(const std::string& path) {
    const std::string folder = path.substr(0, path.rfind('/') + 1) + ".";
    if (const Descriptor fd{open(folder.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC)}) {
        fsync(fd.get());
    }
}

}  // namespace

std::string read_file_start(const std::string& path, std::size_t limit) {
    const Descriptor file{open(path.c_str(), O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC)};
    struct stat status {};
    if (!file || fstat(file.get(), &status) != 0) {
        throw SystemError(errno, "read " + path);
    }
    if (!S_ISREG(status.st_mode)) {
        throw SystemError(S_ISDIR(status.st_mode) ? EISDIR : EINVAL, "read " + path);
    }
    std::string bytes;
    std::array<char, kBlock> block{};
    while (const ssize_t size =
               read(file.get(), block.data(), std::min(block.size(), limit - bytes.size()))) {
        if (size < 0) {
            throw SystemError(errno, "read " + path);
        }
        bytes.append(block.data(), size);
    }
    return bytes;
}

std::string text_of(const std::string& path, std::size_t limit) {
    try {
        return read_file_start(path, limit);
    } catch (const SystemError&) {
        return {};
    }
}

std::string first_line_of(const std::string& path) {
    const std::string text = text_of(path, kBlock);
    return text.substr(0, text.find('\n'));
}

bool exists(const std::string& path) {
    return access(path.c_str(), F_OK) == 0;
}

void replace_file(const std::string& path, std::string_view bytes, mode_t mode) {
    const std::string draft = path + ".new";
    unlink(draft.c_str());
    const Descriptor file{open(draft.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, mode)};
    if (!file || !write_all(file, bytes) || fchmod(file.get(), mode) != 0 ||
        fsync(file.get()) != 0 || std::rename(draft.c_str(), path.c_str()) != 0) {
        const int error = errno;
        unlink(draft.c_str());
        throw SystemError(error, "write " + path);
    }
    sync_folder_of(path);
}

}  // namespace meshclock
