// SPDX-License-Identifier: MIT OR GPL-2.0
#pragma once

#include <algorithm>
#include <string>
#include <string_view>
#include <vector>

namespace meshclock {

/// The NICs that the operator lets the agent reconfigure.
struct NicGrants {
    static constexpr std::string_view kAll = "*";

    std::vector<std::string> names;

    [[nodiscard]] bool cover(std::string_view interface) const {
        return std::ranges::any_of(names, [interface](const std::string& name) {
            return name == kAll || name == interface;
        });
    }
};

}  // namespace meshclock
