// SPDX-License-Identifier: MIT OR GPL-2.0
// The agent's command line.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "config/settings.hpp"

namespace meshclock {

struct CommandLine {
    std::string text;    ///< If not empty, print it and exit: the help or the version.
    bool check = false;  ///< Only check the configuration.
    bool print = false;  ///< Only print it.
    std::optional<std::string> config;
    std::vector<Assignment> overrides;

    /// Reads the files afresh. Throws std::invalid_argument with the place and the cause. Given
    /// the running settings, it also refuses files that seem to be half written.
    [[nodiscard]] Settings settings(const Settings* running = nullptr) const;
};

/// Takes the arguments after the program's name. Throws std::invalid_argument.
CommandLine parse_flags(std::vector<std::string> arguments);

}  // namespace meshclock
