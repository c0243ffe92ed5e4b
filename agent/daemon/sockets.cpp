// SPDX-License-Identifier: MIT OR GPL-2.0
#include "daemon/sockets.hpp"

#include "daemon/log.hpp"

namespace meshclock {
namespace {

UdpSocket open_spare() {
    try {
        return UdpSocket{Endpoint{}};
    } catch (const SystemError& error) {
        log_fallback("using IPv4 only", error.what());
    }
    return UdpSocket{{Address::v4(0), 0}};
}

}  // namespace

Sockets::Sockets(const Settings& settings) : spare(open_spare()) {
    const Endpoint every_address{spare.local().address, kNtpPort};
    if (settings.listen || !settings.node.allow.empty()) {
        listener.emplace(settings.listen.value_or(every_address));
    } else if (settings.in_mesh()) {
        try {
            listener.emplace(every_address);
        } catch (const SystemError& error) {
            log_fallback("following the peers without serving them", error.what());
        }
    }
    // A peer knows this node by the listener's address.
    const Endpoint any_port{listener ? listener->local().address : every_address.address, 0};
    while (peer_ports.size() + 1 < settings.node.peer_ports) {
        peer_ports.emplace_back(any_port);
    }
}

std::vector<UdpSocket*> Sockets::all() {
    std::vector sockets = listener ? std::vector{&*listener, &spare} : std::vector{&spare};
    for (UdpSocket& socket : peer_ports) {
        sockets.push_back(&socket);
    }
    return sockets;
}

}  // namespace meshclock
