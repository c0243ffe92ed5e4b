// SPDX-License-Identifier: MIT OR GPL-2.0
#include "host/net/local_socket.hpp"

#include <fcntl.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>

#include <array>

namespace meshclock {
namespace {

constexpr int kBacklog = 64;
constexpr timeval kClientTimeout{5, 0};

/// Calls bind() or connect(). A path too long for a socket address goes through /proc.
template <typename Call>
bool at_socket_path(Call call, const Descriptor& fd, const std::string& run_dir,
                    const std::string& name) {
    sockaddr_un address{};
    address.sun_family = AF_UNIX;
    std::string path = run_dir + '/' + name;
    Descriptor folder;
    if (path.size() >= sizeof address.sun_path) {
        folder = Descriptor{open(run_dir.c_str(), O_PATH | O_DIRECTORY | O_CLOEXEC)};
        path = "/proc/self/fd/" + std::to_string(folder.get()) + '/' + name;
    }
    path.copy(address.sun_path, sizeof address.sun_path - 1);
    return call(fd.get(), reinterpret_cast<const sockaddr*>(&address), sizeof address) == 0;
}

[[noreturn]] void fail_to_ask(const std::string& run_dir) {
    const int error = errno == EAGAIN ? ETIMEDOUT : errno;
    std::string_view cure;
    if (error == ENOENT || error == ECONNREFUSED) {
        cure = "start meshclockd, or name its run folder with --run-dir";
    } else if (error == ETIMEDOUT) {
        cure = "it is running but does not answer, so see its log";
    }
    throw SystemError(error, "reach the agent in " + run_dir, cure);
}

/// One piece of a stream, with room for one descriptor.
struct Enclosing {
    Enclosing(char* bytes, std::size_t size) : piece{bytes, size} {
        message.msg_iov = &piece;
        message.msg_iovlen = 1;
        message.msg_control = room.data();
        message.msg_controllen = CMSG_LEN(sizeof(int));
    }

    iovec piece;
    alignas(cmsghdr) std::array<char, CMSG_SPACE(sizeof(int))> room{};
    msghdr message{};
};

void send_request(const Descriptor& socket, std::string request, const Descriptor& enclosed) {
    Enclosing out{request.data(), request.size()};
    cmsghdr* header = CMSG_FIRSTHDR(&out.message);
    header->cmsg_len = CMSG_LEN(sizeof(int));
    header->cmsg_level = SOL_SOCKET;
    header->cmsg_type = SCM_RIGHTS;
    const int fd = enclosed.get();
    std::memcpy(CMSG_DATA(header), &fd, sizeof fd);
    out.message.msg_controllen = enclosed ? out.message.msg_controllen : 0;
    sendmsg(socket.get(), &out.message, MSG_NOSIGNAL);
    shutdown(socket.get(), SHUT_WR);
}

}  // namespace

ssize_t receive_request(const Descriptor& client, std::span<char> bytes, Descriptor& enclosed) {
    Enclosing in{bytes.data(), bytes.size()};
    const ssize_t size = recvmsg(client.get(), &in.message, MSG_CMSG_CLOEXEC);
    if (const cmsghdr* header = size > 0 ? CMSG_FIRSTHDR(&in.message) : nullptr;
        header != nullptr && header->cmsg_type == SCM_RIGHTS) {
        int fd = -1;
        std::memcpy(&fd, CMSG_DATA(header), sizeof fd);
        enclosed = Descriptor{fd};
    }
    return size;
}

LocalSocket::LocalSocket(std::string run_dir, std::string name, Listener::Warn warn)
    : run_dir_(std::move(run_dir)), name_(std::move(name)), warn_(warn) {
    start_listening();
}

LocalSocket::~LocalSocket() {
    if (FileIdentity::at(path()) == identity_) {
        unlink(path().c_str());
    }
}

void LocalSocket::start_listening() {
    unlink(path().c_str());
    Descriptor fd{socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0)};
    // Anyone may connect. A chmod() afterwards would follow a link put in the socket's place. The
    // files that other threads create meanwhile have modes of their own, which this leaves alone.
    const mode_t mask = umask(0111);
    const bool bound = fd && at_socket_path(bind, fd, run_dir_, name_);
    umask(mask);
    if (!bound || listen(fd.get(), kBacklog) != 0) {
        throw SystemError(errno, "listen on " + path());
    }
    listener_.emplace(std::move(fd), "the " + name_, warn_);
    identity_ = FileIdentity::at(path());
}

void LocalSocket::mend() {
    if (FileIdentity::at(path()) != identity_) {
        start_listening();
        warn_(path() + " was removed, and has been made again");
    }
}

void send_document(const Descriptor& client, const std::string& text) {
    const int room = static_cast<int>(2 * text.size());
    setsockopt(client.get(), SOL_SOCKET, SO_SNDBUF, &room, sizeof room);
    send(client.get(), text.data(), text.size(), MSG_DONTWAIT | MSG_NOSIGNAL);
}

std::string read_document(const std::string& run_dir, const std::string& name,
                          const std::string& request, const Descriptor& enclosed) {
    const Descriptor fd{socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0)};
    for (const int option : {SO_SNDTIMEO, SO_RCVTIMEO}) {
        setsockopt(fd.get(), SOL_SOCKET, option, &kClientTimeout, sizeof kClientTimeout);
    }
    if (!fd || !at_socket_path(connect, fd, run_dir, name)) {
        fail_to_ask(run_dir);
    }
    // An agent that refuses a client answers without reading, so a failure here is no news.
    if (!request.empty()) {
        send_request(fd, request, enclosed);
    }
    std::string text;
    std::array<char, 4096> buffer{};
    while (const ssize_t size = read(fd.get(), buffer.data(), buffer.size())) {
        if (size < 0 && errno == ECONNRESET && !text.empty()) {
            break;
        }
        if (size < 0) {
            fail_to_ask(run_dir);
        }
        text.append(buffer.data(), size);
    }
    return text;
}

bool agent_is_running(const std::string& run_dir) {
    const Descriptor fd{socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0)};
    return fd && (at_socket_path(connect, fd, run_dir, kStatusSocket) || errno == EAGAIN);
}

}  // namespace meshclock
