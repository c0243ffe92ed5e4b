// SPDX-License-Identifier: MIT OR GPL-2.0
// The configuration's text: TOML, as editors save it.
#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "config/settings.hpp"

namespace meshclock {

struct ConfigFile {
    struct Include {
        std::string path;
        std::string origin;
    };

    std::vector<Assignment> assignments;
    std::vector<Include> includes;
};

/// Throws std::invalid_argument with `name`, the line and the cause. make_settings() checks the
/// values.
ConfigFile parse_config(std::string_view text, const std::string& name);

}  // namespace meshclock
