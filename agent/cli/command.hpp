// SPDX-License-Identifier: MIT OR GPL-2.0
// A subcommand of `meshclock`, described without the argument parser, whose header is slow to
// build.
#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <variant>
#include <vector>

namespace meshclock::cli {

struct CommonOptions {
    bool json = false;
    std::string run_dir;
};

struct Option {
    std::string name;  ///< "--flag", or a bare name for a required positional argument.
    std::string help;
    /// Points into state that Command::run keeps alive.
    std::variant<bool*, std::string*, std::optional<double>*, std::optional<std::uint64_t>*> value;
};

struct Command {
    std::string name;
    std::string help;
    std::vector<Option> options;
    /// Returns the exit status. An exception's text is printed, and the status is 1.
    std::function<int(const CommonOptions&)> run;
    int usage_status = 2;  ///< The exit status after a wrong command line.
};

/// Every subcommand. The build lists them: agent/cli/NAME_command.cpp defines NAME_command().
std::vector<Command> all_commands();

}  // namespace meshclock::cli
