// SPDX-License-Identifier: MIT OR GPL-2.0
#include "host/clock/clockbound_segment.hpp"

#include <fcntl.h>

#include <atomic>
#include <cstddef>

#include "host/process/file_identity.hpp"

namespace meshclock::clockbound {
namespace {

struct Header {
    // The document lists the bytes from the top of each word, and its clients read native words.
    std::uint32_t magic[2] = {0x414d5a4e, 0x43420200};
    std::uint32_t size = 0;
    std::uint16_t version = 0;
    std::uint16_t generation = 0;  ///< Odd during a write, and 0 only before the first.
};

}  // namespace

SegmentFile::SegmentFile(std::string path, std::uint16_t version)
    : path_(std::move(path)), version_(version) {
    mend();
}

void SegmentFile::mend() {
    struct stat status {};
    if (file_ && fstat(file_.get(), &status) == 0 &&
        FileIdentity::at(path_) == FileIdentity::of(status)) {
        return;
    }
    Descriptor file{
        open(path_.c_str(), O_RDWR | O_CREAT | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC, 0644)};
    if (!file || fstat(file.get(), &status) != 0) {
        throw SystemError(errno, "open " + path_,
                          "name a folder that the agent can write in `clockbound_dir`");
    }
    if (!S_ISREG(status.st_mode) || status.st_nlink != 1) {
        throw SystemError(EEXIST, "open " + path_, "move away what is there");
    }
    fchmod(file.get(), 0644);
    // A client takes a generation that it has seen before for no news.
    Header found;
    if (pread(file.get(), &found, sizeof found, 0) == sizeof found) {
        generation_ = found.generation;
    }
    file_ = std::move(file);
}

void SegmentFile::put(std::span<const std::byte> bytes, off_t offset) const {
    std::atomic_thread_fence(std::memory_order_seq_cst);
    if (const ssize_t size = pwrite(file_.get(), bytes.data(), bytes.size(), offset);
        size != std::ssize(bytes)) {
        throw SystemError(size < 0 ? errno : ENOSPC, "write " + path_);
    }
}

void SegmentFile::write(std::span<const std::byte> body) {
    Header header{.size = static_cast<std::uint32_t>(sizeof(Header) + body.size()),
                  .version = version_,
                  .generation = static_cast<std::uint16_t>(generation_ | 1U)};
    put(std::as_bytes(std::span{&header, 1}), 0);
    put(body, sizeof header);
    generation_ =
        header.generation == UINT16_MAX ? 2 : static_cast<std::uint16_t>(header.generation + 1);
    put(std::as_bytes(std::span{&generation_, 1}), offsetof(Header, generation));
}

}  // namespace meshclock::clockbound
