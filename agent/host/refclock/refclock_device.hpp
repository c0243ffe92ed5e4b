// SPDX-License-Identifier: MIT OR GPL-2.0
#pragma once

#include <string>

namespace meshclock {

/// Where a reference clock is to be found.
struct RefclockDevice {
    enum class Kind { phc_path, phc_name, phc_interface, sock, shm };

    Kind kind = Kind::phc_path;
    std::string where{};  ///< A path, a clock's name, an interface, or a unit's number.

    [[nodiscard]] bool is_phc() const { return kind < Kind::sock; }
    bool operator==(const RefclockDevice&) const = default;
};

}  // namespace meshclock
