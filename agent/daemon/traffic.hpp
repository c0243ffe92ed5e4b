// SPDX-License-Identifier: MIT OR GPL-2.0
// Moves packets between the sockets and the node, with their stamps.
#pragma once

#include <poll.h>

#include <optional>
#include <span>
#include <vector>

#include "daemon/sockets.hpp"
#include "daemon/stamper.hpp"
#include "node/node.hpp"

namespace meshclock {

class Traffic {
public:
    /// Throws if a socket or a source of stamps that the settings require cannot be had.
    Traffic(const Settings& settings, const Counter& counter);

    void list_descriptors(std::vector<pollfd>& descriptors);
    [[nodiscard]] std::optional<Cycles> next_deadline() const { return stamper_.next_deadline(); }

    /// Gives the node what has arrived, and sends its replies. Its other actions are left.
    void turn(std::span<const pollfd> descriptors, Node& node, Actions& actions);

    /// Sends the packets in `actions`, and removes them.
    void send_requests(Node& node, Actions& actions) { flush(node, actions, nullptr); }

    /// Call it just before and just after each change to the system clock.
    void mark_adjustment() { stamper_.mark_adjustment(); }

    /// Opens what the new settings need.
    void on_reload(const Settings& /*settings*/) {}

    [[nodiscard]] StampSource stamps() const { return stamper_.source(); }
    [[nodiscard]] std::optional<Endpoint> listening() const;

private:
    void receive(UdpSocket& socket, Node& node, Actions& actions);
    void collect_departures(const UdpSocket& socket, Node& node);

    /// `request` is the datagram that the node has just been given, if the listener received it.
    void flush(Node& node, Actions& actions, const Datagram* request);
    void send_request(SourceId source, const Outgoing& packet, Node& node);
    int send(UdpSocket& socket, const Outgoing& packet, const std::optional<Address>& from,
             Node& node);

    const Counter& counter_;
    Sockets sockets_;
    Stamper stamper_;
    ReceiveBatch batch_;
    std::vector<int> send_errors_;  ///< By SourceId, so that each is logged once.
    bool sent_stamped_ = false;     ///< Since departures were last collected.
};

}  // namespace meshclock
