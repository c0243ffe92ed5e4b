// SPDX-License-Identifier: MIT OR GPL-2.0
#include "source/report.hpp"

#include <array>

namespace meshclock {

std::string_view name_of(Authentication authentication) {
    return std::array{"none", "mesh-key", "key", "nts"}.at(
        static_cast<std::size_t>(authentication));
}

std::string_view name_of(SourceKind kind) {
    return std::array{"server", "peer", "reference", "refclock"}.at(static_cast<std::size_t>(kind));
}

std::string_view name_of(meshclock_status status) {
    return status == MESHCLOCK_SYNCHRONIZED ? "synchronized"
           : status == MESHCLOCK_HOLDOVER   ? "holdover"
                                            : "unsynchronized";
}

}  // namespace meshclock
