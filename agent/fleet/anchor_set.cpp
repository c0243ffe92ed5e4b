// SPDX-License-Identifier: MIT OR GPL-2.0
#include "fleet/anchor_set.hpp"

#include <fmt/format.h>

namespace meshclock {

std::string_view name_of(AnchorRole role) {
    constexpr std::string_view kNames[] = {"none", "waiting", "silent", "rivalled", "active"};
    return kNames[static_cast<std::size_t>(role)];
}

// FNV-1a.
std::uint32_t hash_of_anchors(std::span<const std::string> names, Duration lease,
                              std::uint32_t epoch) {
    std::string text = fmt::format("{} {}", lease.count(), epoch);
    for (const std::string& name : names) {
        text += ' ' + name;
    }
    std::uint32_t hash = 2'166'136'261;
    for (const char letter : text) {
        hash = (hash ^ static_cast<std::uint8_t>(letter)) * 16'777'619;
    }
    return hash;
}

}  // namespace meshclock
