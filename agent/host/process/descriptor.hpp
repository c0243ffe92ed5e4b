// SPDX-License-Identifier: MIT OR GPL-2.0
// File descriptors, and errors of system calls.
#pragma once

#include <unistd.h>

#include <cerrno>
#include <cstring>
#include <stdexcept>
#include <string>
#include <string_view>
#include <utility>

namespace meshclock {

/// Reads "cannot ACTION: CAUSE; CURE". A lack of descriptors has its own cure, whatever the action.
class SystemError : public std::runtime_error {
public:
    SystemError(int code, const std::string& action, std::string_view cure = {})
        : std::runtime_error("cannot " + action + ": " + std::strerror(code) + advice(code, cure)),
          code_(code) {}

    [[nodiscard]] int code() const { return code_; }

private:
    static std::string advice(int code, std::string_view cure) {
        if (code == EMFILE) {
            cure = "raise the limit on open files (LimitNOFILE=, or `ulimit -n`)";
        } else if (code == ENFILE) {
            cure = "raise the sysctl fs.file-max";
        }
        return cure.empty() ? "" : "; " + std::string{cure};
    }

    int code_;
};

class Descriptor {
public:
    Descriptor() = default;
    explicit Descriptor(int fd) : fd_(fd) {}
    Descriptor(Descriptor&& other) noexcept : fd_(std::exchange(other.fd_, -1)) {}
    Descriptor& operator=(Descriptor&& other) noexcept {
        std::swap(fd_, other.fd_);
        return *this;
    }
    ~Descriptor() {
        if (fd_ >= 0) {
            close(fd_);
        }
    }

    [[nodiscard]] int get() const { return fd_; }
    explicit operator bool() const { return fd_ >= 0; }

private:
    int fd_ = -1;
};

}  // namespace meshclock
