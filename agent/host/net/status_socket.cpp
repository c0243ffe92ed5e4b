// SPDX-License-Identifier: MIT OR GPL-2.0
#include "host/net/status_socket.hpp"

#include <fcntl.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>

#include <array>

namespace meshclock {
namespace {

constexpr const char* kSocketFile = "/status";
constexpr int kBacklog = 64;
constexpr timeval kClientTimeout{5, 0};

/// Calls bind() or connect(). A path too long for a socket address goes through /proc.
template <typename Call>
bool at_socket_path(Call call, const Descriptor& fd, const std::string& run_dir) {
    sockaddr_un address{};
    address.sun_family = AF_UNIX;
    std::string path = run_dir + kSocketFile;
    Descriptor folder;
    if (path.size() >= sizeof address.sun_path) {
        folder = Descriptor{open(run_dir.c_str(), O_PATH | O_DIRECTORY | O_CLOEXEC)};
        path = "/proc/self/fd/" + std::to_string(folder.get()) + kSocketFile;
    }
    path.copy(address.sun_path, sizeof address.sun_path - 1);
    return call(fd.get(), reinterpret_cast<const sockaddr*>(&address), sizeof address) == 0;
}

[[noreturn]] void fail_to_ask(const std::string& run_dir) {
    const int error = errno == EAGAIN ? ETIMEDOUT : errno;
    const bool absent = error == ENOENT || error == ECONNREFUSED;
    throw SystemError(error, "reach the agent in " + run_dir,
                      absent ? "start meshclockd, or name its run folder with --run-dir" : "");
}

}  // namespace

StatusSocket::StatusSocket(const std::string& run_dir) : path_(run_dir + kSocketFile) {
    unlink(path_.c_str());
    listener_ = Descriptor{socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0)};
    // Anyone may connect. A chmod() afterwards would follow a link put in the socket's place.
    const mode_t mask = umask(0111);
    const bool bound = listener_ && at_socket_path(bind, listener_, run_dir);
    umask(mask);
    if (!bound || listen(listener_.get(), kBacklog) != 0) {
        throw SystemError(errno, "listen on " + path_);
    }
}

StatusSocket::~StatusSocket() {
    unlink(path_.c_str());
}

void StatusSocket::answer(const std::function<std::string()>& document) const {
    const Descriptor client{accept4(listener_.get(), nullptr, nullptr, SOCK_CLOEXEC)};
    if (!client) {
        return;
    }
    // The whole document goes into the socket's buffer, however slowly the client reads.
    const std::string text = document();
    const int room = static_cast<int>(2 * text.size());
    setsockopt(client.get(), SOL_SOCKET, SO_SNDBUF, &room, sizeof room);
    send(client.get(), text.data(), text.size(), MSG_DONTWAIT | MSG_NOSIGNAL);
}

std::string read_status(const std::string& run_dir) {
    const Descriptor fd{socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0)};
    for (const int option : {SO_SNDTIMEO, SO_RCVTIMEO}) {
        setsockopt(fd.get(), SOL_SOCKET, option, &kClientTimeout, sizeof kClientTimeout);
    }
    if (!fd || !at_socket_path(connect, fd, run_dir)) {
        fail_to_ask(run_dir);
    }
    std::string text;
    std::array<char, 4096> buffer{};
    while (const ssize_t size = read(fd.get(), buffer.data(), buffer.size())) {
        if (size < 0) {
            fail_to_ask(run_dir);
        }
        text.append(buffer.data(), size);
    }
    return text;
}

}  // namespace meshclock
