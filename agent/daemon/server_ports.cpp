// SPDX-License-Identifier: MIT OR GPL-2.0
#include "daemon/server_ports.hpp"

#include <algorithm>
#include <cmath>

#include "daemon/log.hpp"

namespace meshclock {
namespace {

// A port takes requests for this long, so at the default polls each request has its own.
constexpr double kUseSeconds = 1.5;
// Then it is closed, as soon as they are answered. No useful reply takes as long as this.
constexpr double kLongestLife = 6;

// After running out of sockets, it leaves some to the rest of the agent for a while.
constexpr std::size_t kSocketsToLeave = 4;
constexpr double kShortageSeconds = 3600;

// Time goes back if the counter is reset.
double age(double then, double now) {
    return std::abs(now - then);
}

bool is_shortage(int error) {
    return error == EMFILE || error == ENFILE || error == ENOMEM || error == ENOBUFS;
}

}  // namespace

UdpSocket* ServerPorts::for_request(const Endpoint& server, double now) {
    const auto found = std::ranges::find_if(ports_, [&](const Port& port) {
        return port.server == server && age(port.opened, now) < kUseSeconds;
    });
    Port* port = found != ports_.end() ? &*found : open(server, now);
    if (port == nullptr) {
        return nullptr;
    }
    ++port->awaited;
    return &port->socket;
}

ServerPorts::Port* ServerPorts::open(const Endpoint& server, double now) {
    if (ports_.size() >= room_ && age(ran_out_, now) < kShortageSeconds) {
        return nullptr;
    }
    try {
        std::list<Port> fresh;
        fresh.push_back({UdpSocket::connected_to(server), server, now});
        stamper_.adopt(fresh.front().socket);
        ports_.splice(ports_.end(), fresh);
        return &ports_.back();
    } catch (const SystemError& error) {
        // Any other cause, such as a missing route, is logged when the spare socket meets it too.
        if (is_shortage(error.code())) {
            room_ = ports_.size() - std::min(ports_.size(), kSocketsToLeave);
            ran_out_ = now;
            log_fallback("some servers share a source port", error.what());
        }
        return nullptr;
    }
}

void ServerPorts::on_received(const UdpSocket& socket, std::size_t count) {
    for (Port& port : ports_) {
        if (&port.socket == &socket) {
            port.awaited -= std::min(port.awaited, count);
        }
    }
}

void ServerPorts::list(std::vector<UdpSocket*>& sockets, double now) {
    for (auto port = ports_.begin(); port != ports_.end();) {
        if (age(port->opened, now) < (port->awaited == 0 ? kUseSeconds : kLongestLife)) {
            sockets.push_back(&port++->socket);
        } else {
            stamper_.release(port->socket);
            port = ports_.erase(port);
        }
    }
}

}  // namespace meshclock
