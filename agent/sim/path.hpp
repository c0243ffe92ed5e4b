// SPDX-License-Identifier: MIT OR GPL-2.0
// What a link does to the packets that cross it.
#pragma once

#include <array>
#include <optional>

#include "base/units.hpp"
#include "sim/random.hpp"
#include "sim/scenario.hpp"

namespace meshclock::sim {

enum class Direction { out, back };

class Path {
public:
    static constexpr std::uint16_t kPort = 123;

    /// When a packet, and its duplicate, arrive after leaving. A lost packet has neither.
    using Delays = std::array<std::optional<Duration>, 2>;

    Path(const PathSpec& spec, Random random);

    /// A delay or an asymmetry that is drawn from a range keeps its place in the new range.
    void reroute(const PathSpec& spec) { spec_ = spec; }

    /// The ports are those of the packet's sender and receiver.
    Delays carry(Direction direction, std::uint16_t from_port = kPort,
                 std::uint16_t to_port = kPort);

private:
    [[nodiscard]] double stretch_of(Direction direction, std::uint64_t flow) const;

    struct Lane {
        Random random;
        bool congested = false;
    };

    /// Of mean 1, and never negative.
    double draw_jitter(Lane& lane) const;

    PathSpec spec_;
    double delay_fraction_;
    double asymmetry_fraction_;
    Lane out_;
    Lane back_;
};

}  // namespace meshclock::sim
