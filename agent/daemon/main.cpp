// SPDX-License-Identifier: MIT OR GPL-2.0
// meshclockd: the agent.
#include <sysexits.h>

#include <cstdio>
#include <exception>
#include <memory>

#include "config/flags.hpp"
#include "config/settings_text.hpp"
#include "daemon/daemon.hpp"
#include "daemon/log.hpp"
#include "daemon/services/anchor_names.hpp"
#include "daemon/services/services.hpp"
#include "host/process/waiter.hpp"

namespace {

int run(const meshclock::CommandLine& line) {
    using meshclock::Daemon;
    Daemon::Ending ending{};
    do {
        ending = std::make_unique<Daemon>(line)->run();
    } while (ending == Daemon::Ending::counter_lost);
    if (ending == Daemon::Ending::stopped) {
        return 0;
    }
    meshclock::log_error(
        "cannot change the counter once `user` or `seccomp` has taken effect; start the agent "
        "again");
    return EX_TEMPFAIL;
}

}  // namespace

int main(int argc, char** argv) {
    using namespace meshclock;
    constexpr int kUsageError = 2;
    try {
        const CommandLine line = parse_flags({argv + 1, argv + argc});
        if (!line.text.empty()) {
            std::fputs(line.text.c_str(), stdout);
        } else if (line.print) {
            std::fputs(effective_config(line.settings()).c_str(), stdout);
        } else if (line.check) {
            const Settings settings = line.settings();
            check_files(settings);
            check_anchor_names(settings);
            std::puts("The configuration is valid.");
        } else {
            handle_signals();
            return run(line);
        }
        return 0;
    } catch (const std::invalid_argument& error) {
        log_error(error.what());
        return kUsageError;
    } catch (const std::exception& error) {
        log_error(error.what());
        return 1;
    }
}
