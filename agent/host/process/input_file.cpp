// SPDX-License-Identifier: MIT OR GPL-2.0
#include "host/process/input_file.hpp"

#include <fcntl.h>
#include <fmt/format.h>

#include "base/text.hpp"

namespace meshclock {
namespace {

constexpr std::size_t kBlock = 65536;

}  // namespace

InputFile::InputFile(std::string path, const FileKind& kind) : path_(std::move(path)), kind_(kind) {
    using enum FileKind::From;
    // Opening a FIFO would otherwise wait for its writer.
    const int flags =
        O_RDONLY | O_CLOEXEC | O_NOCTTY | (kind.from == regular_file ? O_NONBLOCK : 0);
    file_ = Descriptor{kind.from == any_file_or_stdin && path_ == "-" ? dup(STDIN_FILENO)
                                                                      : open(path_.c_str(), flags)};
    if (!file_ || fstat(file_.get(), &status_) != 0) {
        fail();
    }
    if (kind.from == regular_file && !S_ISREG(status_.st_mode)) {
        throw UnfitFile(fmt::format("{}: is not a regular file, as {} must be; check the path",
                                    printable(path_), kind.noun));
    }
}

void InputFile::fail() const {
    const int error = errno;
    throw SystemError(error, "read " + printable(path_), kind_.cure);
}

bool InputFile::read_block(std::string& bytes) {
    const std::size_t before = bytes.size();
    bytes.resize(before + kBlock);
    ssize_t size = 0;
    do {
        size = read(file_.get(), &bytes[before], kBlock);
    } while (size < 0 && errno == EINTR);
    if (size < 0) {
        fail();
    }
    bytes.resize(before + size);
    return size > 0;
}

void InputFile::check_size(std::size_t size, std::size_t held) const {
    if (held + size > kind_.max_bytes()) {
        throw UnfitFile(
            fmt::format("{}: over {} MiB{}, too large for {}; check that it is the right file",
                        printable(path_), kind_.mebibytes,
                        size > kind_.max_bytes() ? "" : " with the files before it", kind_.noun));
    }
}

std::string InputFile::read_all(std::size_t held) {
    check_size(status_.st_size, held);
    try {
        std::string bytes;
        bytes.reserve(status_.st_size + kBlock);
        // A pipe or a device has no size, and a file may grow.
        while (read_block(bytes)) {
            check_size(bytes.size(), held);
        }
        return bytes;
    } catch (const std::bad_alloc&) {
        throw SystemError(ENOMEM, "read " + printable(path_), "check that it is the right file");
    }
}

}  // namespace meshclock
