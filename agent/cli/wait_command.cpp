// SPDX-License-Identifier: MIT OR GPL-2.0
#include <fmt/format.h>

#include <memory>
#include <stdexcept>
#include <thread>

#include "cli/agent_status.hpp"
#include "cli/command.hpp"
#include "cli/published_clock.hpp"
#include "cli/table.hpp"
#include "host/net/local_socket.hpp"
#include "host/process/descriptor.hpp"
#include "source/report.hpp"

namespace meshclock::cli {
namespace {

constexpr Duration kCheckInterval = 20ms;

struct WaitOptions {
    std::optional<double> timeout;
    std::optional<double> bound;
    bool fleet = false;
};

void require_seconds(std::string_view flag, const std::optional<double>& value) {
    if (value && (std::isnan(*value) || *value < 0)) {
        throw std::invalid_argument(
            fmt::format("{}: {} is out of range; give seconds, from 0 up", flag, *value));
    }
}

/// Why the wait goes on, or nothing. The page is opened afresh, as the agent may not be up yet.
std::optional<std::string> obstacle(const std::string& run_dir, const WaitOptions& options,
                                    Reading& reading) {
    try {
        reading = read_published_clock(run_dir, options.fleet);
    } catch (const SystemError& error) {
        // A running agent restores a damaged page.
        if (error.code() != ENOENT && !(error.code() == EPROTO && agent_is_running(run_dir))) {
            throw;
        }
        reading = {.monotonic_raw_ns = meshclock_monotonic_raw(),
                   .fleet_id = options.fleet ? std::optional<std::uint64_t>{0} : std::nullopt};
        return error.what();
    }
    if (reading.time.status != MESHCLOCK_SYNCHRONIZED) {
        const std::string_view status = name_of(reading.time.status);
        return options.fleet ? fmt::format("fleet time's status is {}", status)
                             : fmt::format("the status is {}; see `meshclock sources`", status);
    }
    if (options.bound && reading.bound() > *options.bound) {
        return fmt::format("the bound is still {}", format_duration(reading.bound()));
    }
    return std::nullopt;
}

int wait(const CommonOptions& common, const WaitOptions& options) {
    require_seconds("--timeout", options.timeout);
    require_seconds("--bound", options.bound);
    const auto start = std::chrono::steady_clock::now();
    Reading reading;
    while (const auto why = obstacle(run_dir_of(common), options, reading)) {
        if (options.timeout &&
            to_seconds(std::chrono::steady_clock::now() - start) >= *options.timeout) {
            if (common.json) {
                print_reading(reading, true);
            }
            const bool ask = options.fleet && reading.time.status != MESHCLOCK_SYNCHRONIZED &&
                             agent_is_running(run_dir_of(common));
            throw std::runtime_error(fmt::format("gave up after {} s: {}{}", *options.timeout, *why,
                                                 ask ? ": " + fleet_obstacle(common) : ""));
        }
        std::this_thread::sleep_for(kCheckInterval);
    }
    print_reading(reading, common.json);
    return 0;
}

}  // namespace

Command wait_command() {
    auto options = std::make_shared<WaitOptions>();
    return {"wait",
            "Wait until the clock is synchronized",
            {{"--timeout", "Fail after this many seconds (default: never)", &options->timeout},
             {"--bound", "Also wait until the bound is at most this many seconds", &options->bound},
             {"--fleet", "Wait for fleet time, and its bound", &options->fleet}},
            [options](const CommonOptions& common) { return wait(common, *options); }};
}

}  // namespace meshclock::cli
