// SPDX-License-Identifier: MIT OR GPL-2.0
#include "daemon/traffic.hpp"

#include <algorithm>
#include <utility>

#include "daemon/log.hpp"

namespace meshclock {

Traffic::Traffic(const Settings& settings, const Counter& counter)
    : counter_(counter),
      sockets_(settings),
      stamper_(counter, settings.timestamps, sockets_.all()) {}

std::optional<Endpoint> Traffic::listening() const {
    const UdpSocket* listener = sockets_.listener();
    return listener != nullptr ? std::optional{listener->local()} : std::nullopt;
}

/// The UDP sockets, then the stamper's.
void Traffic::list_descriptors(std::vector<pollfd>& descriptors) {
    for (const UdpSocket& socket : sockets_.all()) {
        descriptors.push_back({socket.descriptor(), POLLIN | POLLPRI, 0});
    }
    for (const int descriptor : stamper_.descriptors()) {
        descriptors.push_back({descriptor, POLLIN, 0});
    }
}

void Traffic::turn(std::span<const pollfd> descriptors, Node& node, Actions& actions) {
    const std::span<UdpSocket> sockets = sockets_.all();
    const auto is_ready = [](const pollfd& descriptor) { return descriptor.revents != 0; };
    if (std::ranges::any_of(descriptors.subspan(sockets.size()), is_ready)) {
        stamper_.service();
    }
    stamper_.collect_driver_departures(node);
    for (std::size_t i = 0; i < sockets.size(); ++i) {
        if ((descriptors[i].revents & (POLLERR | POLLPRI)) != 0) {
            stamper_.collect_socket_departures(sockets[i], node);
        }
        if ((descriptors[i].revents & POLLIN) != 0) {
            receive(sockets[i], node, actions);
        }
    }
    if (const auto due = stamper_.next_deadline(); due && counter_.read() >= *due) {
        stamper_.service();
    }
}

void Traffic::receive(UdpSocket& socket, Node& node, Actions& actions) {
    const std::span<const Datagram> datagrams = socket.receive(batch_);
    const Cycles woke = counter_.read();
    stamper_.pair_clocks();
    for (const Datagram& datagram : datagrams) {
        const Stamp arrival = stamper_.arrival_of(datagram, woke);
        node.on_packet(datagram.from, datagram.bytes, arrival, counter_.read(), actions);
        flush(node, actions, &socket == sockets_.listener() ? &datagram : nullptr);
    }
    collect_departures(socket, node);
}

// Unless a packet is queued its stamp is there already, and reading it now saves a poll().
void Traffic::collect_departures(const UdpSocket& socket, Node& node) {
    if (std::exchange(sent_stamped_, false)) {
        stamper_.collect_socket_departures(socket, node);
    }
}

void Traffic::flush(Node& node, Actions& actions, const Datagram* request) {
    for (const Outgoing& packet : actions.packets) {
        if (packet.source) {
            send_request(*packet.source, packet, node);
        } else if (request != nullptr) {
            // Anyone can make a reply fail, so that is not logged.
            send(sockets_.all().front(), packet, request->to, node);
        }
    }
    actions.packets.clear();
}

void Traffic::send_request(SourceId source, const Outgoing& packet, Node& node) {
    UdpSocket* socket = sockets_.for_request(node.source_kind(source), packet.to.address);
    const int error = socket != nullptr ? send(*socket, packet, std::nullopt, node) : EAFNOSUPPORT;
    send_errors_.resize(std::max(send_errors_.size(), source + 1));
    if (std::exchange(send_errors_[source], error) != error && error != 0) {
        log_warning(
            SystemError(error, "send to " + node.source_name(source), "will keep trying").what());
    }
    if (socket != nullptr) {
        collect_departures(*socket, node);
    }
}

int Traffic::send(UdpSocket& socket, const Outgoing& packet, const std::optional<Address>& from,
                  Node& node) {
    if (packet.ticket == 0) {
        return socket.send(packet.to, from, packet.bytes(), false);
    }
    const bool stamped = stamper_.uses_socket_stamps();
    const Cycles handed_over = counter_.read();
    if (const int error = socket.send(packet.to, from, packet.bytes(), stamped)) {
        return error;
    }
    stamper_.expect_departure(packet, handed_over, node);
    sent_stamped_ = stamped;
    return 0;
}

}  // namespace meshclock
