// SPDX-License-Identifier: MIT OR GPL-2.0
// Packet stamps taken at the network driver by the eBPF programs.
#pragma once

#include <meshclock/page.h>

#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "base/units.hpp"
#include "host/stamp/nic_stamp.hpp"

namespace meshclock {

enum class Direction : std::uint8_t { sent, received };

class DriverStamper {
public:
    /// Loads and attaches the programs, for this network namespace.
    /// Throws std::runtime_error with the cause and the cure.
    static std::unique_ptr<DriverStamper> open(meshclock_counter counter);

    virtual ~DriverStamper() = default;

    /// For the log: the clock that the programs read, and why if it is not the counter.
    [[nodiscard]] virtual std::string clock_description() const = 0;

    /// Stamps the NTP packets to and from this local UDP port. One that is sent must ask its socket
    /// for a stamp.
    virtual void watch_port(std::uint16_t port) = 0;
    virtual void forget_port(std::uint16_t port) = 0;

    /// Passes on the stamps that NICs take, from now on.
    virtual void watch_nics() = 0;

    /// Descriptors to poll for reading. Call service() when one is ready, and just before each
    /// change of the system clock's frequency. A new stamp does not end a poll() that is under way.
    [[nodiscard]] virtual std::vector<int> descriptors() const = 0;
    virtual void service() = 0;

    /// The stamp of the packet with this UDP payload, if it has been taken. Never blocks.
    virtual std::optional<Cycles> take(Direction direction,
                                       std::span<const std::uint8_t> payload) = 0;

    /// Likewise, the stamp that its NIC took.
    virtual std::optional<NicStamp> take_from_nic(Direction direction,
                                                  std::span<const std::uint8_t> payload) = 0;
};

}  // namespace meshclock
