// SPDX-License-Identifier: MIT OR GPL-2.0
// Driver stamps that wait to be matched with their packets, in fixed memory.
#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <vector>

#include "base/units.hpp"
#include "host/stamp/driver_stamper.hpp"

namespace meshclock {

struct PacketKey {
    Direction direction = Direction::sent;
    std::array<std::uint8_t, 24> fields{};  ///< NTP's origin, receive and transmit times.

    bool operator==(const PacketKey&) const = default;
};

/// Many stamps are never asked for, so a new one may push an old one out. Times are on any steady
/// clock, and serve only to expire stamps.
template <typename Value = Cycles>
class StampTable {
public:
    /// Of packets with one key, it keeps the first sent and the last received: that stamp is safe
    /// for every one of them.
    void put(const PacketKey& key, Value stamp, Duration taken);

    /// Gives each stamp once.
    std::optional<Value> take(const PacketKey& key, Duration now);

    /// After a loss, a stamp might be matched with a later copy of its packet, and be too early.
    void forget_received();

private:
    struct Entry {
        PacketKey key;
        Value stamp;
        Duration taken{};

        [[nodiscard]] bool answers(const PacketKey& wanted, Duration now) const;
    };

    std::optional<Entry>& slot_for(const PacketKey& key);

    /// Several times the packets that a socket's default buffer holds.
    static constexpr std::size_t kSlots = 2048;
    std::vector<std::optional<Entry>> slots_{kSlots};
};

}  // namespace meshclock
