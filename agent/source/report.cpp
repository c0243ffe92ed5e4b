// SPDX-License-Identifier: MIT OR GPL-2.0
#include "source/report.hpp"

#include <fmt/format.h>

#include <array>

#include "ntp/bytes.hpp"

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

std::string format_reference_id(std::uint32_t id, unsigned stratum) {
    const std::array<std::uint32_t, 4> bytes{id >> 24U, id >> 16U & 0xffU, id >> 8U & 0xffU,
                                             id & 0xffU};
    const std::string letters(bytes.begin(), std::ranges::find(bytes, 0U));
    const auto is_letter = [](char c) { return c > ' ' && c <= '~'; };
    if ((stratum <= 1 || id == ntp::tag("MESH")) && !letters.empty() &&
        std::ranges::all_of(letters, is_letter)) {
        return letters;
    }
    return fmt::format("{}.{}.{}.{}", bytes[0], bytes[1], bytes[2], bytes[3]);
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
