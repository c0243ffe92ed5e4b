// SPDX-License-Identifier: MIT OR GPL-2.0
// The agent's page, for the commands that read it.
#pragma once

#include <meshclock/reader.h>

#include <cstdint>
#include <string>

#include "cli/command.hpp"

namespace meshclock::cli {

std::string run_dir_of(const CommonOptions& options);

struct Reading {
    meshclock_time time{0, INT64_MIN, INT64_MAX, MESHCLOCK_UNSYNCHRONIZED};
    std::uint64_t monotonic_raw_ns = 0;       ///< The instant for which the bound holds.
    std::optional<std::uint64_t> fleet_id{};  ///< Set for a reading of fleet time, if only to zero.

    [[nodiscard]] bool has_time() const { return time.status != MESHCLOCK_UNSYNCHRONIZED; }

    /// The furthest that true time may be from the estimate, in seconds.
    [[nodiscard]] double bound() const;
};

/// Throws SystemError; its code is ENOENT where no agent has run.
Reading read_published_clock(const std::string& run_dir, bool fleet = false);

void print_reading(const Reading& reading, bool json);

}  // namespace meshclock::cli
