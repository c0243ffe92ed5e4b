// SPDX-License-Identifier: MIT OR GPL-2.0
#include "daemon/traffic.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <thread>
#include <utility>

#include "daemon/log.hpp"

namespace meshclock {
namespace {

// A busy listener gives the rest of the agent a turn this often.
constexpr double kLongestTurn = 0.002;

// A listener that has taken in fewer packets than this has had no flood.
constexpr std::size_t kPacketsBetweenChecks = 64;
constexpr double kFloodMemory = 300;

/// Whether it is just a header with no origin time: no reply to us, and not in interleaved mode.
bool is_plain_request(const Datagram& datagram) {
    constexpr std::size_t kOriginOffset = 24;
    constexpr std::array<std::uint8_t, 8> kNoTime{};
    return datagram.bytes.size() == ntp::kHeaderSize &&
           std::ranges::equal(datagram.bytes.subspan(kOriginOffset, kNoTime.size()), kNoTime);
}

bool is_reply(const Datagram& datagram) {
    return !datagram.bytes.empty() && (datagram.bytes[0] & 7U) == ntp::kModeServer;
}

}  // namespace

Traffic::Traffic(const Settings& settings, const Counter& counter)
    : counter_(counter),
      sockets_(settings),
      stamper_(counter, settings.timestamps, nic_grants(settings), sockets_.all()),
      can_wait_(sockets_.listener && stamper_.uses_socket_stamps() &&
                sockets_.listener->limit_waiting()) {}

std::optional<Endpoint> Traffic::listening() const {
    return sockets_.listener ? std::optional{sockets_.listener->local()} : std::nullopt;
}

double Traffic::seconds_now() const {
    return counter_.nominal_period().between(started_, counter_.read());
}

/// The UDP sockets, then the stamper's. The listeners come last, as they may take longest.
void Traffic::list_descriptors(std::vector<pollfd>& descriptors) {
    polled_.clear();
    server_ports_.list(polled_, seconds_now());
    if (spare_in_use_) {
        polled_.push_back(&sockets_.spare);
    }
    for (UdpSocket& socket : sockets_.peer_ports) {
        polled_.push_back(&socket);
    }
    for (std::optional<UdpSocket>* listener : {&sockets_.listener, &sockets_.busiest}) {
        if (*listener) {
            polled_.push_back(&**listener);
        }
    }
    for (const UdpSocket* socket : polled_) {
        descriptors.push_back({socket->descriptor(), POLLIN | POLLPRI, 0});
    }
    for (const int descriptor : stamper_.descriptors()) {
        descriptors.push_back({descriptor, POLLIN, 0});
    }
}

bool Traffic::turn(std::span<const pollfd> descriptors, Node& node, Actions& actions) {
    const auto is_ready = [](const pollfd& descriptor) { return descriptor.revents != 0; };
    const bool was_split = tried_split_;
    bool only_listened = std::ranges::none_of(descriptors.subspan(polled_.size()), is_ready);
    if (!only_listened) {
        stamper_.service();
    }
    stamper_.collect_driver_departures(node);
    for (std::size_t i = 0; i < polled_.size(); ++i) {
        UdpSocket& socket = *polled_[i];
        const short events = descriptors[i].revents;
        if ((events & (POLLERR | POLLPRI)) != 0 &&
            !stamper_.collect_socket_departures(socket, node)) {
            socket.clear_error();
        }
        if ((events & POLLIN) == 0) {
            continue;
        }
        if (sockets_.is_listener(socket)) {
            serve(socket, node, actions);
        } else {
            const std::span<const Datagram> datagrams = socket.receive(batch_);
            take_in(socket, datagrams, false, node, actions);
            server_ports_.on_received(socket, datagrams.size());
            only_listened = false;
        }
    }
    if (const auto due = stamper_.next_deadline(); due && counter_.read() >= *due) {
        stamper_.service();
        only_listened = false;
    }
    return only_listened && tried_split_ == was_split;
}

void Traffic::serve(UdpSocket& listener, Node& node, Actions& actions) {
    Pace& pace = is_wildcard(listener.local().address) ? wildcard_pace_ : bound_pace_;
    const double began = seconds_now();
    for (auto datagrams = listener.receive(batch_);; datagrams = listener.await(batch_)) {
        take_in(listener, datagrams, pace.busy(), node, actions);
        taken_ += datagrams.size();
        const double now = seconds_now();
        const Pace::Next next = can_wait_ ? pace.after(datagrams.size(), now) : Pace::Next::poll;
        // A new formula is in the replies already, so readers must have it too.
        if (next == Pace::Next::poll || actions.update || actions.fleet_update) {
            return;
        }
        if (is_wildcard(listener.local().address) && !std::exchange(tried_split_, true)) {
            // Any one request is likeliest to be for the busiest address.
            split_off(listener, datagrams.front().to.value_or(Address{}));
            return;
        }
        if (next == Pace::Next::pause) {
            std::this_thread::sleep_for(Pace::kPause);
        }
        if (std::abs(now - began) > kLongestTurn) {
            return;
        }
        stamper_.collect_driver_departures(node);
    }
}

void Traffic::split_off(UdpSocket& listener, const Address& address) {
    try {
        sockets_.busiest = listener.split_off(address);
        if (sockets_.busiest->limit_waiting()) {
            stamper_.adopt(*sockets_.busiest);
            return;
        }
    } catch (const SystemError& error) {
        log_fallback("serving every address by one socket, which is slower", error.what());
    }
    sockets_.busiest.reset();
}

void Traffic::take_in(UdpSocket& socket, std::span<const Datagram> datagrams, bool busy, Node& node,
                      Actions& actions) {
    const Cycles woke = counter_.read();
    UdpSocket* listener = sockets_.is_listener(socket) ? &socket : nullptr;
    stamper_.pair_clocks();
    while (!datagrams.empty()) {
        const auto next =
            datagrams.first(busy ? std::min(datagrams.size(), UdpSocket::kMaxTogether) : 0);
        const std::span plain{next.begin(), std::ranges::find_if_not(next, is_plain_request)};
        if (plain.size() > 1) {
            answer_together(socket, plain, woke, node, actions);
            datagrams = datagrams.subspan(plain.size());
            continue;
        }
        const Datagram& datagram = datagrams.front();
        const Stamp arrival = stamper_.arrival_of(datagram, woke);
        datagrams = datagrams.subspan(1);
        // Not before a request, whose transmit time would be read before the selection.
        const bool more = !datagrams.empty() && is_reply(datagrams.front());
        node.on_packet(datagram.from, datagram.bytes, arrival, counter_.read(), actions, more);
        flush(node, actions, listener, datagram.to);
    }
    collect_departures(socket, node);
}

void Traffic::answer_together(UdpSocket& listener, std::span<const Datagram> requests, Cycles woke,
                              Node& node, Actions& actions) {
    std::array<Parcel, UdpSocket::kMaxTogether> parcels;
    std::size_t count = 0;
    const Cycles now = counter_.read();
    for (const Datagram& request : requests) {
        Stamp arrival = stamper_.arrival_of(request, woke);
        arrival.at = std::min(arrival.at.plus(lag_.of(count, requests.size())), now);
        node.on_packet(request.from, request.bytes, arrival, now, actions);
        if (actions.packets.size() > count) {
            parcels[count++].from = request.to;
        }
    }
    if (count == 0) {
        return;
    }
    for (std::size_t i = 0; i < count; ++i) {
        parcels[i].to = actions.packets[i].to;
        parcels[i].bytes = actions.packets[i].bytes();
    }
    const Cycles made = counter_.read();
    listener.send_together({parcels.data(), count});
    lag_.learn(count, made - now, counter_.read() - made);
    actions.packets.clear();
}

// Unless a packet is queued its stamp is there already, and reading it now saves a poll(). It
// is read after each request, since clknetsim keeps only a socket's latest stamp.
void Traffic::collect_departures(const UdpSocket& socket, Node& node) {
    if (std::exchange(sent_stamped_, false)) {
        stamper_.collect_socket_departures(socket, node);
    }
}

void Traffic::flush(Node& node, Actions& actions, UdpSocket* listener,
                    const std::optional<Address>& asked) {
    for (const Outgoing& packet : actions.packets) {
        if (packet.source) {
            send_request(*packet.source, packet, node);
        } else if (listener != nullptr) {
            // Anyone can make a reply fail, so that is not logged.
            send(*listener, packet, asked, node);
        }
    }
    actions.packets.clear();
}

void Traffic::send_request(SourceId source, const Outgoing& packet, Node& node) {
    if (packet.port != 0) {
        // A firewall may refuse it, and the link does without.
        ask(sockets_.peer_ports[packet.port - 1], packet, std::nullopt, node);
        return;
    }
    const int error = node.sources()[source].kind() == SourceKind::peer
                          ? send_to_peer(packet, node)
                          : send_to_server(packet, node);
    send_errors_.resize(std::max(send_errors_.size(), source + 1));
    if (std::exchange(send_errors_[source], error) != error && error != 0) {
        log_warning(
            SystemError(error, "send to " + node.sources()[source].name(), "will keep trying")
                .what());
    }
}

bool Traffic::is_flooded(const UdpSocket& listener) {
    const double now = seconds_now();
    if (last_drop_ && std::abs(now - *last_drop_) > kFloodMemory) {
        last_drop_.reset();
    }
    if (taken_ >= kPacketsBetweenChecks) {
        taken_ = 0;
        const std::uint32_t drops =
            listener.drops() + (sockets_.busiest ? sockets_.busiest->drops() : 0);
        if (std::exchange(drops_, drops) != drops && !std::exchange(last_drop_, now)) {
            log_warning(
                "more packets come than can be read, so peers are polled from another port");
        }
    }
    return last_drop_.has_value();
}

/// From the listener, which firewalls between peers expect, unless a flood would drown the reply.
int Traffic::send_to_peer(const Outgoing& packet, Node& node) {
    std::optional<UdpSocket>& listener = sockets_.listener;
    if (!listener || !listener->reaches(packet.to.address)) {
        return send_by_spare(packet, std::nullopt, node);
    }
    if (!is_flooded(*listener)) {
        return ask(*listener, packet, std::nullopt, node);
    }
    // The peer knows this node by that address.
    const Address& own = listener->local().address;
    return send_by_spare(packet, is_wildcard(own) ? std::nullopt : std::optional{own}, node);
}

int Traffic::send_to_server(const Outgoing& packet, Node& node) {
    UdpSocket* socket = server_ports_.for_request(packet.to, seconds_now());
    return socket != nullptr ? ask(*socket, packet, std::nullopt, node)
                             : send_by_spare(packet, std::nullopt, node);
}

int Traffic::send_by_spare(const Outgoing& packet, const std::optional<Address>& from, Node& node) {
    spare_in_use_ = true;
    return sockets_.spare.reaches(packet.to.address) ? ask(sockets_.spare, packet, from, node)
                                                     : EAFNOSUPPORT;
}

int Traffic::ask(UdpSocket& socket, const Outgoing& packet, const std::optional<Address>& from,
                 Node& node) {
    const int error = send(socket, packet, from, node);
    collect_departures(socket, node);
    return error;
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
