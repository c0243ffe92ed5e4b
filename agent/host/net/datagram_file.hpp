// SPDX-License-Identifier: MIT OR GPL-2.0
// A Unix datagram socket with a name in the file system.
#pragma once

#include <sys/types.h>

#include <string>

#include "host/process/descriptor.hpp"
#include "host/process/file_identity.hpp"

namespace meshclock {

class DatagramFile {
public:
    /// It replaces only a socket that nobody has open. Throws SystemError.
    DatagramFile(std::string path, mode_t mode);
    ~DatagramFile();
    DatagramFile(const DatagramFile&) = delete;
    DatagramFile& operator=(const DatagramFile&) = delete;

    [[nodiscard]] const std::string& path() const { return path_; }
    [[nodiscard]] int descriptor() const { return socket_.get(); }
    /// Whether its name has been removed, or given to another file.
    [[nodiscard]] bool has_vanished() const;

private:
    std::string path_;
    Descriptor socket_;
    std::optional<FileIdentity> identity_;
};

}  // namespace meshclock
