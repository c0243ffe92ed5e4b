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

std::string_view name_of(Shortfall shortfall) {
    constexpr std::string_view kNames[] = {"none", "no_source", "upstream", "round_trip", "drift"};
    return kNames[static_cast<std::size_t>(shortfall)];
}

std::string_view explain(Shortfall shortfall) {
    switch (shortfall) {
        case Shortfall::no_source:
            return "cannot be met, because no source gives a bound; mend the sources";
        case Shortfall::upstream:
            return "cannot be met, because the source's own bound is too wide; use a better source";
        case Shortfall::round_trip:
            return "cannot be met, because the round trip is too long; use a nearer source";
        case Shortfall::drift:
            return "cannot be met, because of the drift between polls, and the source may not be "
                   "polled more often; lower its `min_poll`, or `max_drift_ppm`";
        case Shortfall::none:
            break;
    }
    return "is met";
}

}  // namespace meshclock
