// SPDX-License-Identifier: MIT OR GPL-2.0
// A random port for each server, changed every few requests at most (RFC 9109).
#pragma once

#include <cstdint>
#include <list>
#include <vector>

#include "daemon/stamper.hpp"
#include "host/net/udp_socket.hpp"

namespace meshclock {

class ServerPorts {
public:
    explicit ServerPorts(Stamper& stamper) : stamper_(stamper) {}

    /// The socket for one more request. Null if none can be opened. Times are seconds on any
    /// steady clock.
    UdpSocket* for_request(const Endpoint& server, double now);

    void on_received(const UdpSocket& socket, std::size_t count);

    /// Closes those that are done with, and appends the rest.
    void list(std::vector<UdpSocket*>& sockets, double now);

private:
    struct Port {
        UdpSocket socket;
        Endpoint server;
        double opened;
        std::size_t awaited = 0;  ///< Replies.
    };

    Port* open(const Endpoint& server, double now);

    Stamper& stamper_;
    std::list<Port> ports_;
    std::size_t room_ = SIZE_MAX;  ///< How many may be open, since the process last ran out.
    double ran_out_ = 0;
};

}  // namespace meshclock
