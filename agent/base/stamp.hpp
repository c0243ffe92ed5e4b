// SPDX-License-Identifier: MIT OR GPL-2.0
#pragma once

#include <cstdint>
#include <string_view>

#include "base/units.hpp"

namespace meshclock {

/// Where a packet was stamped, from worst to best. The values are those of enum meshclock_stamps.
enum class StampSource : std::uint8_t { none, user, socket, bpf, hardware };
constexpr std::size_t kStampSources = 5;

constexpr std::string_view name_of(StampSource source) {
    switch (source) {
        case StampSource::user:
            return "user";
        case StampSource::socket:
            return "socket";
        case StampSource::bpf:
            return "bpf";
        case StampSource::hardware:
            return "hardware";
        case StampSource::none:
            break;
    }
    return "none";
}

/// The bound rests on a transmit stamp being no later, and a receive stamp no earlier, than the
/// moment at which the packet crossed the wire.
struct Stamp {
    Cycles at;
    StampSource source = StampSource::user;
    Duration error{};  ///< How far it may be on the wrong side of that moment.
};

}  // namespace meshclock
