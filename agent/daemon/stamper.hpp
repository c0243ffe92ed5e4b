// SPDX-License-Identifier: MIT OR GPL-2.0
// Gives each packet the best stamp that this host can take.
#pragma once

#include <array>
#include <deque>
#include <memory>
#include <optional>
#include <span>
#include <vector>

#include "base/stamp.hpp"
#include "daemon/nics.hpp"
#include "host/clock/counter.hpp"
#include "host/net/udp_socket.hpp"
#include "host/stamp/driver_stamper.hpp"
#include "host/stamp/stamp_converter.hpp"
#include "node/node.hpp"
#include "ntp/packet.hpp"

namespace meshclock {

class Stamper {
public:
    /// Without `wanted`, takes the best source that works. With it, throws if that one does not.
    Stamper(const Counter& counter, std::optional<StampSource> wanted, NicGrants grants,
            std::vector<UdpSocket*> sockets);

    /// Stamps one more socket's packets, until it is released. Throws SystemError.
    void adopt(UdpSocket& socket);
    void release(const UdpSocket& socket);

    [[nodiscard]] StampSource source() const;
    [[nodiscard]] bool uses_socket_stamps() const { return socket_stamps_; }

    /// Call service() when one of these is readable, and at the deadline.
    [[nodiscard]] std::span<const int> descriptors() const { return descriptors_; }
    [[nodiscard]] std::optional<Cycles> next_deadline() const;
    void service();

    /// Call it after receiving, before arrival_of().
    void pair_clocks();

    /// Call it just before and just after each change to the system clock.
    void mark_adjustment();

    void on_counter_reset(Cycles now);

    /// `woke` is a counter reading taken after it was received.
    Stamp arrival_of(const Datagram& datagram, Cycles woke);

    /// Reports a packet with a ticket, which was handed to the kernel just after `handed_over`,
    /// and looks out for better stamps of it.
    void expect_departure(const Outgoing& packet, Cycles handed_over, Node& node);

    /// The socket must have just sent a stamped packet, or have been named by poll(). Says whether
    /// there were any.
    bool collect_socket_departures(const UdpSocket& socket, Node& node);
    void collect_driver_departures(Node& node);

private:
    struct Departure {
        std::uint64_t ticket;
        std::size_t size;
        std::array<std::uint8_t, ntp::kHeaderSize> header;  ///< Its times make it unique.
        Cycles handed_over;
        bool awaits_driver = false;
        bool awaits_nic = false;

        [[nodiscard]] bool is_in(std::span<const std::uint8_t> frame) const;
    };

    void open_driver(bool required);
    void enable_socket_stamps(bool required);
    void open_nics(bool required, NicGrants grants);
    void follow_nics();
    Stamp software_arrival(const Datagram& datagram, Cycles woke);
    void report_from_nic(Departure& departure, const NicStamp& stamp, Node& node);

    const Counter& counter_;
    std::vector<UdpSocket*> sockets_;
    std::vector<int> descriptors_;
    std::unique_ptr<DriverStamper> driver_;
    std::unique_ptr<Nics> nics_;
    NicUse nic_use_ = NicUse::none;
    bool socket_stamps_ = false;
    StampConverter converter_;
    std::deque<Departure> departures_;  ///< The newest first.
    ReceiveBatch batch_;
};

}  // namespace meshclock
