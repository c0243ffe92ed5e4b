// SPDX-License-Identifier: MIT OR GPL-2.0
// A socket that takes connections, and rests when it cannot.
#pragma once

#include <chrono>
#include <optional>
#include <string>
#include <string_view>

#include "host/net/socket_address.hpp"
#include "host/process/descriptor.hpp"

namespace meshclock {

/// A connection that cannot be accepted, as for want of descriptors, stays queued and keeps the
/// socket ready. So the listener then leaves the wait for a second, or the loop would spin.
class Listener {
public:
    using Warn = void (*)(std::string_view);

    /// `socket` listens, and does not block. `what` it serves is for `warn`, which is told of the
    /// first failure after each success.
    Listener(Descriptor socket, std::string what, Warn warn)
        : socket_(std::move(socket)), what_(std::move(what)), warn_(warn) {}

    /// What to wait for; -1 during a rest.
    [[nodiscard]] int descriptor() const;

    /// Empty if there is none to be had. It does not block either. `from` is for IP sockets.
    Descriptor accept(SocketAddress* from = nullptr);

private:
    Descriptor socket_;
    std::string what_;
    Warn warn_;
    std::optional<std::chrono::steady_clock::time_point> failed_;  ///< Unset after a success.
};

}  // namespace meshclock
