// SPDX-License-Identifier: MIT OR GPL-2.0
#include "host/net/listener.hpp"

#include <sys/socket.h>

namespace meshclock {
namespace {

constexpr std::chrono::seconds kRest{1};

}  // namespace

int Listener::descriptor() const {
    return failed_ && std::chrono::steady_clock::now() < *failed_ + kRest ? -1 : socket_.get();
}

Descriptor Listener::accept(SocketAddress* from) {
    socklen_t size = sizeof *from;
    Descriptor client{accept4(socket_.get(), from != nullptr ? &from->any : nullptr,
                              from != nullptr ? &size : nullptr, SOCK_NONBLOCK | SOCK_CLOEXEC)};
    const int error = errno;
    if (client) {
        failed_.reset();
    } else if (error != EAGAIN && error != EINTR && error != ECONNABORTED &&
               !std::exchange(failed_, std::chrono::steady_clock::now())) {
        warn_(SystemError(error, "accept a connection for " + what_).what());
    }
    return client;
}

}  // namespace meshclock
