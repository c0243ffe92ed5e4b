// SPDX-License-Identifier: MIT OR GPL-2.0
// Datagrams as they are read from a socket, several at a time.
#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <span>

#include "base/address.hpp"
#include "base/units.hpp"
#include "host/net/socket_address.hpp"
#include "host/stamp/nic_stamp.hpp"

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

}  // namespace meshclock
