// SPDX-License-Identifier: MIT OR GPL-2.0
#include "host/net/tcp.hpp"

#include <fcntl.h>
#include <netinet/tcp.h>

#include "host/net/socket_address.hpp"

namespace meshclock {
namespace {

constexpr int kBacklog = 64;
constexpr int kOn = 1;
constexpr int kOff = 0;

int family_of(const Endpoint& endpoint) {
    return endpoint.address.is_v4() ? AF_INET : AF_INET6;
}

/// Empty, with errno set, on failure.
Descriptor prepare(int fd) {
    Descriptor socket{fd};
    if (!socket || fcntl(fd, F_SETFL, O_NONBLOCK) != 0) {
        return {};
    }
    fcntl(fd, F_SETFD, FD_CLOEXEC);
    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &kOn, sizeof kOn);
    return socket;
}

[[noreturn]] void fail_to_connect(int error, const Endpoint& to) {
    throw SystemError(error, "connect to " + format_endpoint(to));
}

}  // namespace

Descriptor tcp_listen(const Endpoint& local, std::string_view what, std::string_view cure) {
    Descriptor fd = prepare(socket(family_of(local), SOCK_STREAM, 0));
    if (fd) {
        setsockopt(fd.get(), SOL_SOCKET, SO_REUSEADDR, &kOn, sizeof kOn);
        setsockopt(fd.get(), IPPROTO_IPV6, IPV6_V6ONLY, &kOff, sizeof kOff);
    }
    const SocketAddress address = SocketAddress::of(local, family_of(local));
    if (!fd || bind(fd.get(), &address.any, address.size()) != 0 ||
        listen(fd.get(), kBacklog) != 0) {
        const int error = errno;
        throw SystemError(error, "serve " + std::string{what} + " on " + format_endpoint(local),
                          cure);
    }
    return fd;
}

Descriptor tcp_connect(const Endpoint& to) {
    Descriptor fd = prepare(socket(family_of(to), SOCK_STREAM, 0));
    const SocketAddress address = SocketAddress::of(to, family_of(to));
    if (!fd || (connect(fd.get(), &address.any, address.size()) != 0 && errno != EINPROGRESS)) {
        fail_to_connect(errno, to);
    }
    return fd;
}

void tcp_check(const Descriptor& socket, const Endpoint& to) {
    int error = 0;
    socklen_t size = sizeof error;
    getsockopt(socket.get(), SOL_SOCKET, SO_ERROR, &error, &size);
    if (error != 0) {
        fail_to_connect(error, to);
    }
}

}  // namespace meshclock
