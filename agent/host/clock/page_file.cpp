// SPDX-License-Identifier: MIT OR GPL-2.0
#include "host/clock/page_file.hpp"

#include <fcntl.h>
#include <sys/mman.h>

#include "client/mapping.hpp"
#include "host/process/whole_file.hpp"

namespace meshclock {
namespace {

// Each costs a write at every update, and nothing tells when its last reader has gone.
constexpr std::size_t kMostRemoved = 8;
constexpr int kReadWrite = PROT_READ | PROT_WRITE;

PageWriter::BootId read_boot_id() {
    std::uint8_t id[sizeof(PageWriter::BootId)];
    if (const int error = meshclock_read_boot_id(id)) {
        throw SystemError(error, "read the kernel's boot id",
                          error == ENOTSUP ? "mount /proc" : "let the agent read /proc/sys");
    }
    return std::to_array(id);
}

Descriptor open_page(const std::string& path, struct stat& file) {
    Descriptor fd{open(path.c_str(), O_RDWR | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC)};
    return fd && fstat(fd.get(), &file) == 0 ? std::move(fd) : Descriptor{};
}

bool is_page_of_this_version(const Descriptor& fd, const struct stat& file) {
    meshclock_page page{};
    return fd && file.st_size == MESHCLOCK_PAGE_SIZE &&
           pread(fd.get(), &page, sizeof page, 0) == sizeof page &&
           page.magic == MESHCLOCK_PAGE_MAGIC && page.version == MESHCLOCK_PAGE_VERSION;
}

/// A reader finds it whole, and without holes, which would raise SIGBUS on a full disk.
void create_blank_page(const std::string& path) {
    meshclock_page blank{};
    blank.magic = MESHCLOCK_PAGE_MAGIC;
    blank.version = MESHCLOCK_PAGE_VERSION;
    blank.ptp_index = -1;
    std::string bytes(MESHCLOCK_PAGE_SIZE, '\0');
    std::memcpy(bytes.data(), &blank, sizeof blank);
    replace_file(path, bytes, 0644);
}

}  // namespace

PageFile::PageFile(const std::string& run_dir, const Counter& counter)
    : path_(run_dir + "/" MESHCLOCK_PAGE_FILE),
      counter_(counter),
      boot_id_(read_boot_id()),
      writer_(map_page(Descriptor{}, kReadWrite, "a page"), counter, boot_id_) {}

PageFile::~PageFile() {
    for (PageWriter& writer : removed_) {
        writer.withdraw();
    }
    if (FileIdentity::at(path_) != identity_) {
        writer_.withdraw();
    }
}

PageFile::Found PageFile::mend() {
    struct stat file {};
    if (lstat(path_.c_str(), &file) != 0 || FileIdentity::of(file) != identity_) {
        const Found found = identity_ ? Found::removed : Found::unopened;
        open_anew();
        return found;
    }
    if (file.st_size == MESHCLOCK_PAGE_SIZE && writer_.is_intact()) {
        return Found::intact;
    }
    restore();
    return Found::damaged;
}

void PageFile::open_anew() {
    struct stat file {};
    Descriptor fd = open_page(path_, file);
    if (!is_page_of_this_version(fd, file)) {
        fd = Descriptor{};
        create_blank_page(path_);
        fd = open_page(path_, file);
    }
    if (!fd) {
        throw SystemError(errno, "open " + path_);
    }
    PageWriter next{map_page(fd, kReadWrite, path_), counter_, boot_id_};
    if (identity_ || published_) {
        next.copy(writer_);
    }
    std::swap(writer_, next);
    // One that has been moved away and back must not have two writers.
    std::erase_if(removed_, [](const PageWriter& writer) { return !writer.is_intact(); });
    if (std::exchange(identity_, FileIdentity::of(file))) {
        removed_.push_back(std::move(next));
    }
    if (removed_.size() > kMostRemoved) {
        removed_.front().withdraw();
        removed_.pop_front();
    }
}

void PageFile::restore() {
    struct stat file {};
    const Descriptor fd = open_page(path_, file);
    if (!fd || ftruncate(fd.get(), MESHCLOCK_PAGE_SIZE) != 0) {
        throw SystemError(errno, "restore " + path_, "remove it");
    }
    writer_.restore(map_page(fd, kReadWrite, path_));
    if (!writer_.is_intact()) {
        throw SystemError(ENOSPC, "restore " + path_);
    }
}

void PageFile::publish(Block block, const meshclock_update& update) {
    if (meshclock_update_valid(&update) == 0 ||
        (block == Block::utc && update.counter == MESHCLOCK_COUNTER_CNTVCT)) {
        throw SystemError(EINVAL, "update the page");
    }
    published_ = true;
    writer_.publish(block, update);
    for (PageWriter& writer : removed_) {
        writer.publish(block, update);
    }
}

void PageFile::withdraw() {
    for (const Block block : kBlocks) {
        publish(block, no_time(counter_.kind(), block));
    }
}

void PageFile::set_marks(const PageMarks& marks) {
    writer_.set_marks(marks);
    for (PageWriter& writer : removed_) {
        writer.set_marks(marks);
    }
}

void PageFile::set_in_module(Block block, bool fed) {
    writer_.set_in_module(block, fed);
    for (PageWriter& writer : removed_) {
        writer.set_in_module(block, fed);
    }
}

}  // namespace meshclock
