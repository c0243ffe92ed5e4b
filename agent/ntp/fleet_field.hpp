// SPDX-License-Identifier: MIT OR GPL-2.0
// The extension field that carries fleet time. docs/protocol.md gives the layout.
#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "base/units.hpp"

namespace meshclock::ntp {

constexpr std::uint16_t kFleetFieldType = 0xF6CA;
/// Two fields of so many fit one packet, as a change of the anchors needs.
constexpr std::size_t kMaxAnchors = 7;

/// What an anchor promises of its clock: it read `time` at the raw time `from`, and until the raw
/// time `until` it keeps to a range of rates. Rates are fractions, against that raw timescale.
struct Lease {
    Timestamp from;
    Timestamp time;
    Timestamp until;
    double min_rate = 0;
    double max_rate = 0;
    double max_drift = 0;  ///< Of the anchor's counter.
};

/// What the sender knows of one anchor.
struct AnchorNews {
    std::uint64_t incarnation = 0;  ///< Names the anchor's raw timescale. Zero if nothing is known.
    Timestamp raw_earliest;         ///< That raw time was no earlier when the reply was made,
    Timestamp raw_latest;           ///< and no later when the request came.
    Lease lease;
};

/// A request has only the upper half of the id, and an empty entry for each anchor.
struct FleetField {
    struct Time {
        Timestamp earliest;   ///< When the reply was made.
        Timestamp latest;     ///< When the request came.
        bool leased = false;  ///< A majority of the anchors' leases stand behind it.
    };

    /// The upper half is the hash of the anchors. The lower is zero until fleet time has begun.
    std::uint64_t id = 0;
    std::optional<Duration> age{};  ///< Fleet time with this id began no longer ago than this.
    std::optional<Time> time{};
    std::optional<std::size_t> anchor{};  ///< The sender's place among the anchors.
    bool stranded = false;  ///< That anchor has no fleet time worth keeping, and would begin anew.
    std::vector<AnchorNews> anchors{};

    [[nodiscard]] std::uint32_t set() const { return static_cast<std::uint32_t>(id >> 32U); }
    [[nodiscard]] bool has_begun() const { return static_cast<std::uint32_t>(id) != 0; }
};

/// Those of a packet that parse() has accepted. A field that is of another version, cut short or
/// holds an impossible number is left out.
std::vector<FleetField> fleet_fields_in(std::span<const std::uint8_t> packet);

void append_fleet_field(const FleetField& field, std::vector<std::uint8_t>& out);

}  // namespace meshclock::ntp
