// SPDX-License-Identifier: MIT OR GPL-2.0
#include "host/net/datagram_file.hpp"

#include <sys/socket.h>
#include <sys/un.h>

namespace meshclock {

DatagramFile::DatagramFile(std::string path, mode_t mode)
    : path_(std::move(path)), socket_(socket(AF_UNIX, SOCK_DGRAM, 0)) {
    sockaddr_un address{.sun_family = AF_UNIX, .sun_path = {}};
    path_.copy(address.sun_path, sizeof address.sun_path - 1);
    const auto* any = reinterpret_cast<const sockaddr*>(&address);
    if (struct stat file{}; lstat(path_.c_str(), &file) == 0 && S_ISSOCK(file.st_mode)) {
        const Descriptor probe{socket(AF_UNIX, SOCK_DGRAM, 0)};
        if (connect(probe.get(), any, sizeof address) != 0 && errno == ECONNREFUSED) {
            unlink(path_.c_str());
        }
    }
    // The file takes its mode from the socket. A chmod() afterwards would follow a link put in its
    // place.
    const mode_t mask = umask(0111);
    const bool bound = socket_ && fchmod(socket_.get(), mode) == 0 &&
                       bind(socket_.get(), any, sizeof address) == 0;
    umask(mask);
    if (!bound) {
        throw SystemError(errno, "create the socket " + path_,
                          errno == EADDRINUSE ? "stop what uses it, or move the file away"
                                              : "its folder must exist and be writable");
    }
    identity_ = FileIdentity::at(path_);
}

DatagramFile::~DatagramFile() {
    if (!has_vanished()) {
        unlink(path_.c_str());
    }
}

// A folder that has been closed to this user may well hold it still.
bool DatagramFile::has_vanished() const {
    const std::optional<FileIdentity> found = FileIdentity::at(path_);
    return found ? found != identity_ : errno == ENOENT;
}

}  // namespace meshclock
