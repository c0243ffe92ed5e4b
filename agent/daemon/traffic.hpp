// SPDX-License-Identifier: MIT OR GPL-2.0
// Moves packets between the sockets and the node, with their stamps.
#pragma once

#include <poll.h>

#include <optional>
#include <span>
#include <vector>

#include "daemon/pace.hpp"
#include "daemon/reply_lag.hpp"
#include "daemon/server_ports.hpp"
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

    /// Gives the node what has arrived, and sends its replies. Its other actions are left. True if
    /// only a listener had work, so that the descriptors and the deadline stand.
    bool turn(std::span<const pollfd> descriptors, Node& node, Actions& actions);

    /// Sends the packets in `actions`, and removes them.
    void send_requests(Node& node, Actions& actions) { flush(node, actions, nullptr, {}); }

    /// Call it just before and just after each change to the system clock.
    void mark_adjustment() { stamper_.mark_adjustment(); }

    /// The counter was interrupted.
    void on_counter_reset(Cycles now) { stamper_.on_counter_reset(now); }

    [[nodiscard]] StampSource stamps() const { return stamper_.source(); }
    [[nodiscard]] std::optional<Endpoint> listening() const;

private:
    [[nodiscard]] double seconds_now() const;
    void serve(UdpSocket& listener, Node& node, Actions& actions);
    void split_off(UdpSocket& listener, const Address& address);
    void take_in(UdpSocket& socket, std::span<const Datagram> datagrams, bool busy, Node& node,
                 Actions& actions);
    void answer_together(UdpSocket& listener, std::span<const Datagram> requests, Cycles woke,
                         Node& node, Actions& actions);
    void collect_departures(const UdpSocket& socket, Node& node);

    /// A reply leaves by `listener`, if one received the request, and from the address `asked`.
    void flush(Node& node, Actions& actions, UdpSocket* listener,
               const std::optional<Address>& asked);
    void send_request(SourceId source, const Outgoing& packet, Node& node);
    bool is_flooded(const UdpSocket& listener);
    int send_by_spare(const Outgoing& packet, const std::optional<Address>& from, Node& node);
    int send_to_peer(const Outgoing& packet, Node& node);
    int send_to_server(const Outgoing& packet, Node& node);
    int ask(UdpSocket& socket, const Outgoing& packet, const std::optional<Address>& from,
            Node& node);
    int send(UdpSocket& socket, const Outgoing& packet, const std::optional<Address>& from,
             Node& node);

    const Counter& counter_;
    Cycles started_ = counter_.read();
    Sockets sockets_;
    Stamper stamper_;
    ServerPorts server_ports_{stamper_};
    std::vector<UdpSocket*> polled_;
    bool spare_in_use_ = false;
    bool can_wait_;  ///< On a listener alone.
    Pace wildcard_pace_;
    Pace bound_pace_;
    ReplyLag lag_;
    bool tried_split_ = false;
    ReceiveBatch batch_;
    std::vector<int> send_errors_;  ///< By SourceId, so that each is logged once.
    bool sent_stamped_ = false;     ///< Since departures were last collected.

    std::size_t taken_ = 0;  ///< By the listener, since its drops were last counted.
    std::uint32_t drops_ = 0;
    std::optional<double> last_drop_;
};

}  // namespace meshclock
