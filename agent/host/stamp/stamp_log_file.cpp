// SPDX-License-Identifier: MIT OR GPL-2.0
#include "host/stamp/stamp_log_file.hpp"

#include <fcntl.h>
#include <fmt/format.h>
#include <sys/stat.h>

#include <array>
#include <cstdio>

namespace meshclock {
namespace {

constexpr std::string_view kOtherPlace = "give stamp_log another path";

/// Whether the file is empty, or starts as a log does. A power cut can leave zeros in place of
/// text.
bool may_be_log(const Descriptor& file) {
    std::array<char, stamp_log::kMagic.size()> start{};
    const ssize_t size = pread(file.get(), start.data(), start.size(), 0);
    const std::string_view text{start.data(), size < 0 ? 0 : static_cast<std::size_t>(size)};
    return size >= 0 && (stamp_log::kMagic.starts_with(text) ||
                         text.find_first_not_of('\0') == std::string_view::npos);
}

}  // namespace

StampLogFile::StampLogFile(std::string path, Period nominal, EstimatorKind estimator,
                           StampLogLimits limits)
    : path_(std::move(path)),
      header_(stamp_log::format(stamp_log::Header{nominal, estimator})),
      limits_(limits) {
    try {
        open();
    } catch (const SystemError&) {
        // A full or closed folder is no reason to keep no time. append() tries again, and reports
        // it.
    }
}

void StampLogFile::open() {
    // Root may be opening it in a folder that belongs to the agent's user.
    Descriptor file{
        ::open(path_.c_str(), O_RDWR | O_CREAT | O_APPEND | O_NOFOLLOW | O_CLOEXEC, 0644)};
    struct stat status {};
    if (!file || fstat(file.get(), &status) != 0) {
        throw SystemError(errno, "open the stamp log " + path_, kOtherPlace);
    }
    if (!S_ISREG(status.st_mode) || !may_be_log(file)) {
        throw std::runtime_error(
            fmt::format("cannot log to {}: it is not a stamp log; {}", path_, kOtherPlace));
    }
    char last = '\n';
    const bool cut_short =
        status.st_size > 0 && pread(file.get(), &last, 1, status.st_size - 1) == 1 && last != '\n';
    preamble_ = cut_short ? '\n' + header_ : header_;
    file_ = std::move(file);
}

std::uint64_t StampLogFile::size() const {
    return static_cast<std::uint64_t>(std::max<off_t>(0, lseek(file_.get(), 0, SEEK_END)));
}

/// Only the files up to the first free name move, so trying again after a failure drops no more.
void StampLogFile::rotate() {
    const auto name = [this](unsigned n) {
        return n == 0 ? path_ : fmt::format("{}.{}", path_, n);
    };
    unsigned free = 0;
    while (free < limits_.old_files && access(name(free).c_str(), F_OK) == 0) {
        ++free;
    }
    for (unsigned n = free; n > 0; --n) {
        if (std::rename(name(n - 1).c_str(), name(n).c_str()) != 0) {
            throw SystemError(errno, "rotate the stamp log " + name(n - 1));
        }
    }
    if (limits_.old_files == 0 && unlink(path_.c_str()) != 0 && errno != ENOENT) {
        throw SystemError(errno, "rotate the stamp log " + path_);
    }
    file_ = Descriptor{};
}

void StampLogFile::write_row(const std::string& row) {
    if (!file_) {
        open();
    }
    if (const std::uint64_t used = size();
        used > 0 && used + preamble_.size() + row.size() > limits_.max_bytes) {
        rotate();
        open();
    }
    const auto before = static_cast<off_t>(size());
    const std::string text = preamble_ + row;
    const ssize_t written = write(file_.get(), text.data(), text.size());
    if (written != std::ssize(text)) {
        const int error = written < 0 ? errno : ENOSPC;
        if (written > 0 && ftruncate(file_.get(), before) != 0) {
            file_ = Descriptor{};  // Opening it again ends the broken line.
        }
        throw SystemError(error, "write the stamp log " + path_);
    }
    preamble_.clear();
}

std::optional<std::string> StampLogFile::append(const stamp_log::Entry& entry) {
    try {
        write_row(stamp_log::format(entry));
    } catch (const std::runtime_error& error) {
        if (std::exchange(failing_, true)) {
            return std::nullopt;
        }
        return fmt::format("{}; exchanges go unlogged until that is put right", error.what());
    }
    failing_ = false;
    const std::uint64_t missing = entry.number - std::exchange(next_number_, entry.number + 1);
    if (missing == 0) {
        return std::nullopt;
    }
    return fmt::format("writing the stamp log {} again; {} exchanges are missing from it", path_,
                       missing);
}

}  // namespace meshclock
