// SPDX-License-Identifier: MIT OR GPL-2.0
// What a node asks of whoever drives it.
#pragma once

#include <meshclock/page.h>

#include <array>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "base/address.hpp"
#include "base/stamp.hpp"
#include "link/estimator.hpp"
#include "ntp/packet.hpp"

namespace meshclock {

/// Sources are numbered from 0, in the order in which they were added. The id of one that was
/// removed is used again.
using SourceId = std::size_t;

/// The id of the system clock, where that is a source.
constexpr SourceId kSystemClock = SIZE_MAX;

/// Only packets with NTS or fleet time are longer.
constexpr std::size_t kMaxOutgoingSize = 320;

struct Outgoing {
    Endpoint to;
    /// Set for a request. Unset for the reply to the packet just given to Node::on_packet().
    std::optional<SourceId> source;
    /// If not zero, the node wants to hear through Node::on_sent() when this packet left.
    std::uint64_t ticket = 0;
    /// Which of the node's ports a request to a peer leaves by. The usual one is 0.
    std::size_t port = 0;
    std::array<std::uint8_t, kMaxOutgoingSize> buffer{};
    std::size_t size = 0;
    std::vector<std::uint8_t> long_bytes;  ///< In place of the buffer, where that is too short.

    [[nodiscard]] std::span<const std::uint8_t> bytes() const {
        return long_bytes.empty() ? std::span{buffer.data(), size} : std::span{long_bytes};
    }
};

struct Notice {
    enum class Level { info, warning };
    Level level = Level::info;
    std::string text;
};

/// A datagram, and all that is known of it.
struct Arrival {
    const Endpoint& from;
    std::span<const std::uint8_t> bytes;
    const ntp::Packet& packet;
    Stamp received;
    Cycles now;
};

/// Events append to it. The driver carries it out, packets first, and clears it.
struct Actions {
    std::vector<Outgoing> packets;
    std::optional<meshclock_update> update;  ///< To publish.
    std::optional<meshclock_update> fleet_update;
    std::optional<meshclock_update> anchor_update;  ///< To keep for the next agent.
    bool local_update = false;                      ///< Node::local_formula() has changed.
    bool read_reference = false;                    ///< Answer with a sample of kSystemClock.
    std::vector<LinkSample> samples;                ///< For the stamp log.
    std::vector<Notice> notices;

    [[nodiscard]] bool empty() const {
        return packets.empty() && !update && !fleet_update && !anchor_update && !local_update &&
               !read_reference && samples.empty() && notices.empty();
    }

    void clear() {
        packets.clear();
        update.reset();
        fleet_update.reset();
        anchor_update.reset();
        local_update = read_reference = false;
        samples.clear();
        notices.clear();
    }
};

}  // namespace meshclock
