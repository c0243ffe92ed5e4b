// SPDX-License-Identifier: MIT OR GPL-2.0
// A UDP socket with the stamps of the kernel and of the NIC.
#pragma once

#include <cstdint>
#include <optional>
#include <span>

#include "base/address.hpp"
#include "host/net/receive_batch.hpp"
#include "host/net/socket_address.hpp"
#include "host/process/descriptor.hpp"

namespace meshclock {

struct Parcel {
    Endpoint to;
    std::optional<Address> from;
    std::span<const std::uint8_t> bytes;
};

class UdpSocket {
public:
    static constexpr std::size_t kMaxTogether = 6;

    /// Port 0 is any port, and the address :: takes IPv4 as well. Throws SystemError.
    explicit UdpSocket(const Endpoint& local);

    /// On a random port, and deaf to all but `remote`. Throws SystemError.
    static UdpSocket connected_to(const Endpoint& remote);

    /// Takes over one address from this socket, which has all. Throws SystemError.
    UdpSocket split_off(const Address& address);

    /// Stamps every packet received, and those sent that ask. Throws SystemError.
    void enable_stamps(NicUse nics = NicUse::none);

    [[nodiscard]] int descriptor() const { return fd_.get(); }
    [[nodiscard]] const Endpoint& local() const { return local_; }

    /// Whether the bound address is of a family and a scope to send there.
    [[nodiscard]] bool reaches(const Address& destination) const;

    /// Never blocks. Returns 0 or an errno.
    int send(const Endpoint& to, const std::optional<Address>& from,
             std::span<const std::uint8_t> bytes, bool stamped);

    /// Sends up to kMaxTogether, in order and unstamped, with one system call if it can.
    void send_together(std::span<const Parcel> parcels);

    std::span<const Datagram> receive(ReceiveBatch& batch) const {
        return batch.receive(fd_.get(), MSG_DONTWAIT);
    }

    /// Makes await() wait for a tick of the kernel's timer at most. False if it might wait longer.
    bool limit_waiting();
    std::span<const Datagram> await(ReceiveBatch& batch) const {
        return batch.receive(fd_.get(), MSG_WAITFORONE);
    }

    /// The stamps of packets sent. Each one's bytes are the whole frame, headers first.
    std::span<const Datagram> receive_departures(ReceiveBatch& batch) const {
        return batch.receive(fd_.get(), MSG_ERRQUEUE | MSG_DONTWAIT);
    }

    /// A connected socket keeps an ICMP error, and poll() names it, until this is called.
    void clear_error() const;

    /// How many packets have found its queue full, or 0 if the kernel will not tell.
    [[nodiscard]] std::uint32_t drops() const;

private:
    explicit UdpSocket(int family);
    void bind_to(const Endpoint& local);
    void enable_packet_info();
    void set_option(int level, int name, int value, const char* action);

    int family_;
    Descriptor fd_;
    Endpoint local_;
    bool connected_ = false;
    std::uint32_t transmit_stamps_ = 0;
};

}  // namespace meshclock
