// SPDX-License-Identifier: MIT OR GPL-2.0
#pragma once

#include <cstdint>
#include <optional>
#include <vector>

#include "base/stamp.hpp"
#include "ntp/packet.hpp"

namespace meshclock {

/// When recent replies to interleaved clients (RFC 9769) left, found by their receive timestamps.
/// Its size is fixed. A client whose entry was overwritten gets a basic reply.
class Departures {
public:
    /// Returns the reply's ticket, which no other packet has.
    std::uint64_t record(ntp::WireTime receive, ntp::WireTime transmit);

    [[nodiscard]] static bool issued(std::uint64_t ticket) { return (ticket & kMark) != 0; }
    void on_sent(std::uint64_t ticket, ntp::WireTime transmit, StampSource source);

    /// Each departure is given out once.
    std::optional<ntp::WireTime> take(ntp::WireTime receive);

private:
    struct Entry {
        ntp::WireTime receive;
        std::int32_t held = 0;     ///< From then until the departure, in the wire's units.
        std::uint16_t serial = 0;  ///< As in the ticket. Zero if there is nothing to give out.
        StampSource source = StampSource::none;

        /// False, and no change, if that is half a second or more from `receive`.
        bool set_departure(ntp::WireTime transmit, StampSource from);
    };
    static_assert(sizeof(Entry) == 16);
    static constexpr std::uint64_t kMark = std::uint64_t{1} << 63U;

    std::vector<Entry> entries_;  ///< Empty until the first such client.
    std::uint64_t count_ = 0;
};

}  // namespace meshclock
