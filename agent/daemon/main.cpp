// SPDX-License-Identifier: MIT OR GPL-2.0
// meshclockd: the agent.
#include <cstdio>
#include <exception>
#include <memory>

#include "daemon/daemon.hpp"
#include "daemon/flags.hpp"
#include "daemon/log.hpp"
#include "daemon/services.hpp"
#include "host/waiter.hpp"

int main(int argc, char** argv) {
    using namespace meshclock;
    constexpr int kUsageError = 2;
    try {
        const CommandLine line = parse_flags({argv + 1, argv + argc});
        if (!line.text.empty()) {
            std::fputs(line.text.c_str(), stdout);
        } else if (line.check) {
            check_files(line.settings());
            std::puts("The configuration is valid.");
        } else {
            handle_signals();
            std::make_unique<Daemon>(line)->run();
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
