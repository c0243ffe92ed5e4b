// SPDX-License-Identifier: MIT OR GPL-2.0
// A UDP socket with the stamps of the kernel and of the NIC.
#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <span>

#include "base/address.hpp"
#include "base/units.hpp"
#include "host/descriptor.hpp"
#include "host/nic_stamp.hpp"
#include "host/socket_address.hpp"

namespace meshclock {

/// A longer one is cut short by the kernel, and refused unread. With NTS, ours reach 1232 bytes.
constexpr std::size_t kMaxDatagramSize = 2048;

struct Datagram {
    Endpoint from;
    std::optional<Address> to;  ///< Where it was sent, if the socket has several addresses.
    std::optional<Timestamp> stamp;
    std::span<const std::uint8_t> bytes;  ///< Empty if it was too long.
    std::optional<NicStamp> nic_stamp{};
};

/// Room for one recvmmsg().
class ReceiveBatch {
public:
    static constexpr std::size_t kCapacity = 64;

    ReceiveBatch() = default;
    ReceiveBatch(const ReceiveBatch&) = delete;
    ReceiveBatch& operator=(const ReceiveBatch&) = delete;

    /// What is queued, up to the capacity. It stays valid until the next call.
    std::span<const Datagram> receive(int fd, int flags);

private:
    struct Slot {
        SocketAddress from;
        iovec vector;
        alignas(cmsghdr) std::array<std::uint8_t, 256> control;
        std::array<std::uint8_t, kMaxDatagramSize> data;
    };
    std::array<Slot, kCapacity> slots_{};
    std::array<Datagram, kCapacity> datagrams_;
    std::array<mmsghdr, kCapacity> messages_{};  ///< They point into the slots.
    std::size_t spent_ = kCapacity;  ///< How many of them must be set up before the next call.
};

class UdpSocket {
public:
    /// Port 0 is any port, and the address :: takes IPv4 as well. Throws SystemError.
    explicit UdpSocket(const Endpoint& local);

    /// On a random port, and deaf to all but `remote`. Throws SystemError.
    static UdpSocket connected_to(const Endpoint& remote);

    /// Takes over one address from this socket, which has all. Throws SystemError.
    UdpSocket split_off(const Address& address);

    /// Stamps every packet received, and those sent that ask. Throws SystemError.
    void enable_stamps(bool from_nics = false);

    [[nodiscard]] int descriptor() const { return fd_.get(); }
    [[nodiscard]] const Endpoint& local() const { return local_; }

    /// Whether the bound address is of a family and a scope to send there.
    [[nodiscard]] bool reaches(const Address& destination) const;

    /// Never blocks. Returns 0 or an errno.
    int send(const Endpoint& to, const std::optional<Address>& from,
             std::span<const std::uint8_t> bytes, bool stamped);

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
