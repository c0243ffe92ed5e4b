// SPDX-License-Identifier: MIT OR GPL-2.0
// The sockets that stay open: the listeners, and those on random ports.
#pragma once

#include <optional>
#include <vector>

#include "config/settings.hpp"
#include "host/net/udp_socket.hpp"

namespace meshclock {

struct Sockets {
    /// Throws if the agent was told to serve and cannot.
    explicit Sockets(const Settings& settings);

    std::vector<UdpSocket*> all();
    [[nodiscard]] bool is_listener(const UdpSocket& socket) const {
        return (listener && &*listener == &socket) || (busiest && &*busiest == &socket);
    }

    std::optional<UdpSocket> listener;  ///< Unset if the agent serves nobody.
    /// Has the address that was most in demand when a listener on every address first grew busy.
    /// Its replies need not name their source, which costs an eighth of their time.
    std::optional<UdpSocket> busiest;
    /// For requests that can leave by no other. While it is open the kernel goes on stamping, which
    /// otherwise begins only a moment after a new socket asks.
    UdpSocket spare;
    /// The further ports from which peers are polled. Outgoing::port counts them from 1.
    std::vector<UdpSocket> peer_ports;
};

}  // namespace meshclock
