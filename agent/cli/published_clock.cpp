// SPDX-License-Identifier: MIT OR GPL-2.0
#include "cli/published_clock.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "cli/table.hpp"
#include "client/mapping.hpp"
#include "host/net/local_socket.hpp"
#include "host/process/descriptor.hpp"
#include "source/report.hpp"

namespace meshclock::cli {
namespace {

constexpr int kReadingVersion = 1;
constexpr int kTries = 8;

std::string_view cure_for(int error, const std::string& run_dir) {
    if ((error == ENOENT || error == EPROTO) && agent_is_running(run_dir)) {
        return error == ENOENT
                   ? "the agent is running, but its page is missing; it makes the page again "
                     "within seconds, or logs why it cannot"
                   : "the agent is running, but its page is damaged or of another version; it "
                     "restores a damaged page within seconds, or logs why it cannot";
    }
    switch (error) {
        case ENOENT:
            return "start meshclockd, or name its run folder with --run-dir";
        case EPROTO:
            return "the page is damaged, or of another version: restart meshclockd";
        case ENOTSUP:
            return "mount /proc, which has the kernel's boot id";
        default:
            return {};
    }
}

/// Of a few tries, the one that CLOCK_MONOTONIC_RAW encloses most narrowly.
Reading read_paired(const meshclock_reader& reader, bool fleet) {
    Reading best;
    std::uint64_t narrowest = UINT64_MAX;
    for (int i = 0; i < kTries; ++i) {
        meshclock_time time{};
        std::uint64_t id = 0;
        const std::uint64_t before = meshclock_monotonic_raw();
        meshclock_read_either(&reader, fleet ? MESHCLOCK_FLEET_OFFSET : 0, &time, &id);
        const std::uint64_t width = meshclock_monotonic_raw() - before;
        if (width < narrowest) {
            narrowest = width;
            best = {time, before + width / 2, fleet ? std::optional{id} : std::nullopt};
        }
    }
    if (best.has_time()) {
        const auto doubt = static_cast<std::int64_t>(narrowest / 2 + 1);
        best.time.earliest_ns -= doubt;
        best.time.latest_ns += doubt;
    }
    return best;
}

void print_json(const Reading& reading) {
    const auto field = [&reading](std::int64_t ns) {
        return reading.has_time() ? std::to_string(ns) : "null";
    };
    const std::string id = !reading.fleet_id ? ""
                           : !reading.has_time()
                               ? R"(, "fleet_id": null)"
                               : fmt::format(R"(, "fleet_id": "{:016x}")", *reading.fleet_id);
    fmt::print(R"({{"version": {}, "status": "{}", "time_ns": {}, "earliest_ns": {}, )"
               R"("latest_ns": {}, "monotonic_raw_ns": {}{}}})"
               "\n",
               kReadingVersion, name_of(reading.time.status), field(reading.time.time_ns),
               field(reading.time.earliest_ns), field(reading.time.latest_ns),
               reading.monotonic_raw_ns, id);
}

}  // namespace

std::string run_dir_of(const CommonOptions& options) {
    return options.run_dir.empty() ? meshclock_default_run_dir() : options.run_dir;
}

double Reading::bound() const {
    return to_seconds(
        Duration{std::max(time.time_ns - time.earliest_ns, time.latest_ns - time.time_ns)});
}

Reading read_published_clock(const std::string& run_dir, bool fleet) {
    meshclock_reader reader{};
    if (const int error = meshclock_map(reader, run_dir.c_str())) {
        throw SystemError(error, "read the clock in " + run_dir, cure_for(error, run_dir));
    }
    const Reading reading = read_paired(reader, fleet);
    meshclock_unmap(reader);
    return reading;
}

void print_reading(const Reading& reading, bool json) {
    if (json) {
        print_json(reading);
        return;
    }
    Table table = Table::of_fields();
    table.add_row({"Status", std::string{name_of(reading.time.status)}});
    if (reading.has_time()) {
        table.add_row({"Time", format_time(from_unix_ns(reading.time.time_ns))});
        table.add_row({"Earliest", format_time(from_unix_ns(reading.time.earliest_ns))});
        table.add_row({"Latest", format_time(from_unix_ns(reading.time.latest_ns))});
        table.add_row({"Bound", format_duration(reading.bound())});
        if (reading.fleet_id) {
            table.add_row({"Fleet id", fmt::format("{:016x}", *reading.fleet_id)});
        }
    }
    fmt::print("{}", table.text());
}

}  // namespace meshclock::cli
