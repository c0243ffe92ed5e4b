// SPDX-License-Identifier: MIT OR GPL-2.0
#pragma once

#include <optional>
#include <string>

#include "base/units.hpp"

namespace meshclock {

/// Where a reference clock is to be found.
struct RefclockDevice {
    enum class Kind { phc_path, phc_name, phc_interface, sock, shm, pps };

    Kind kind = Kind::phc_path;
    std::string where{};  ///< A path, a clock's name, an interface, or a unit's number.

    /// With a PHC: the pulses on this input are the source, and not its time.
    std::optional<unsigned> channel{};
    std::optional<unsigned> pin{};    ///< To connect to that input.
    std::optional<Duration> width{};  ///< Of a pulse, if the PHC reports both of its edges.
    bool falling = false;             ///< That edge marks the second.

    [[nodiscard]] bool is_phc() const { return kind < Kind::sock; }
    [[nodiscard]] bool is_pulse() const { return kind == Kind::pps || channel; }
    bool operator==(const RefclockDevice&) const = default;
};

}  // namespace meshclock
