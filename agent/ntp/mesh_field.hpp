// SPDX-License-Identifier: MIT OR GPL-2.0
// The extension field that peers add to NTP packets. docs/protocol.md gives the layout.
#pragma once

#include <cstdint>
#include <optional>
#include <span>

#include "base/units.hpp"

namespace meshclock::ntp {

constexpr std::uint16_t kMeshFieldType = 0xF6C7;
constexpr std::size_t kMeshFieldSize = 188;  ///< With its type and length.

/// A request fills in only the incarnation and `named`. "Raw" times are on a node's free-running
/// timescale, which lasts as long as its incarnation. Doubles are seconds, or fractions for rates.
struct MeshField {
    /// When the previous reply to this requester really left.
    struct FollowUp {
        Timestamp raw_received;  ///< Names the request that it answered.
        Timestamp raw_sent;
    };

    /// The replier's own latest exchange with the requester.
    struct SharedExchange {
        Timestamp replier_sent;
        Timestamp requester_received;  ///< Names it; the requester knows when it answered.
        Timestamp replier_received;
    };

    struct Solution {
        Timestamp fast;        ///< At raw_sent.
        double fast_rate = 0;  ///< Against the raw timescale.
        double slow = 0;
        double slow_rate = 0;
        Timestamp earliest;  ///< True time at raw_sent was no earlier.
        Timestamp latest;    ///< True time at raw_received was no later.
        std::uint64_t root = 0;
        std::uint16_t hops = 0;
        Duration route_age{};
        double error = 0;
        double fast_deviation = 0;
        double asymmetry = 0;  ///< Typical of the links around it, as a share of the round trip.
        bool local = false;    ///< The times are an isolated site's, and not UTC.
    };

    /// The requester's fast part less the replier's, and the link's standard deviation.
    struct LinkResidual {
        double offset = 0;
        double rate = 0;
        double deviation = 0;
    };

    std::uint64_t incarnation = 0;
    Timestamp raw_received;
    Timestamp raw_sent;
    std::optional<FollowUp> follow_up;
    std::optional<SharedExchange> shared;
    std::optional<Solution> solution;
    std::optional<LinkResidual> residual;
    bool named = false;  ///< In a request: the sender names the receiver as its peer.
};

/// Whether the value of a field of our type has our magic number and a version that we speak.
bool is_mesh_field(std::span<const std::uint8_t> value);

/// Empty if the value is cut short or holds an impossible number.
std::optional<MeshField> parse_mesh_field(std::span<const std::uint8_t> value);

/// Writes kMeshFieldSize bytes.
void write_mesh_field(const MeshField& field, std::span<std::uint8_t> out);

}  // namespace meshclock::ntp
