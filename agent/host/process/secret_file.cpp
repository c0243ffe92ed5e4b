// SPDX-License-Identifier: MIT OR GPL-2.0
#include "host/process/secret_file.hpp"

#include <fcntl.h>
#include <sys/stat.h>

#include "host/process/descriptor.hpp"

namespace meshclock {

SecretFile read_secret_file(const std::string& path) {
    // Opening a FIFO would otherwise wait for its writer.
    const Descriptor file{open(path.c_str(), O_RDONLY | O_CLOEXEC | O_NONBLOCK)};
    struct stat status {};
    if (!file || fstat(file.get(), &status) != 0) {
        throw SystemError(errno, "read " + path, "check its name, its owner and its mode");
    }
    if (!S_ISREG(status.st_mode) || static_cast<std::size_t>(status.st_size) > kMaxSecretFileSize) {
        throw std::invalid_argument(path + ": it is not a regular file of at most 1 MiB");
    }
    if ((status.st_mode & S_IWOTH) != 0) {
        throw std::invalid_argument(path + ": every user may change it; run `chmod o-w` on it");
    }
    SecretFile result{std::string(status.st_size, '\0'), {}};
    std::size_t filled = 0;
    while (const ssize_t size = read(file.get(), &result.text[filled], status.st_size - filled)) {
        if (size < 0) {
            throw SystemError(errno, "read " + path);
        }
        filled += size;
    }
    result.text.resize(filled);
    if ((status.st_mode & S_IROTH) != 0) {
        result.warning = path + ": every user may read its secrets; run `chmod o-r` on it";
    }
    return result;
}

}  // namespace meshclock
