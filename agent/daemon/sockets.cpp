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
    } else if (!settings.peers.empty()) {
        try {
            listener.emplace(every_address);
        } catch (const SystemError& error) {
            log_fallback("following the peers without serving them", error.what());
        }
    }
}

std::vector<UdpSocket*> Sockets::all() {
    return listener ? std::vector{&*listener, &spare} : std::vector{&spare};
}

}  // namespace meshclock
