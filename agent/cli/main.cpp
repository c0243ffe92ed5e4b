// SPDX-License-Identifier: MIT OR GPL-2.0
// meshclock: parses the command line and runs one subcommand.
#include <CLI/CLI.hpp>

#include <algorithm>
#include <cstdio>
#include <exception>

#include "cli/command.hpp"

namespace meshclock::cli {
namespace {

constexpr int kUsageError = 2;

void add_option(CLI::App& app, const Option& option) {
    std::visit(
        [&](auto* value) {
            if constexpr (std::is_same_v<decltype(value), bool*>) {
                app.add_flag(option.name, *value, option.help);
            } else {
                app.add_option(option.name, *value, option.help)
                    ->required(!option.name.starts_with('-'));
            }
        },
        option.value);
}

int run(int argc, char** argv) {
    CLI::App app{"Reads and examines the time that meshclockd keeps.", "meshclock"};
    app.set_version_flag("--version", "meshclock " MESHCLOCK_VERSION);
    app.require_subcommand(1);

    CommonOptions common;
    const auto add_common = [&common](CLI::App& to) {
        to.add_flag("--json", common.json, "Write JSON");
        to.add_option("--run-dir", common.run_dir, "The agent's run folder");
    };
    add_common(app);
    const std::vector<Command> commands = all_commands();
    for (const Command& command : commands) {
        CLI::App& subcommand = *app.add_subcommand(command.name, command.help);
        add_common(subcommand);
        for (const Option& option : command.options) {
            add_option(subcommand, option);
        }
    }

    const auto chosen = [&] {
        return std::ranges::find_if(
            commands, [&](const Command& any) { return app.got_subcommand(any.name); });
    };
    try {
        app.parse(argc, argv);
    } catch (const CLI::ParseError& error) {
        return app.exit(error) == 0         ? 0
               : chosen() != commands.end() ? chosen()->usage_status
                                            : kUsageError;
    }
    return chosen()->run(common);
}

}  // namespace
}  // namespace meshclock::cli

int main(int argc, char** argv) {
    try {
        return meshclock::cli::run(argc, argv);
    } catch (const std::exception& error) {
        std::fprintf(stderr, "meshclock: %s\n", error.what());
        return 1;
    }
}
