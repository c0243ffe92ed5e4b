// SPDX-License-Identifier: MIT OR GPL-2.0
// The history's folder: one file for each day. Everything here waits for the disk.
#pragma once

#include <functional>
#include <span>
#include <string>
#include <vector>

#include "history/line_format.hpp"

namespace meshclock::history {

/// In the state folder.
constexpr const char* kFolder = "history";

/// The newest files keep every span. The older ones keep one for each step.
constexpr std::size_t kWholeDays = 8;
constexpr Duration kThinnedStep = 10min;
constexpr std::size_t kMostThinnedEvents = 100;

/// Takes from the front of `entries` what it has written and synced. Throws SystemError.
void append(const std::string& folder, std::vector<Entry>& entries);

/// Thins the older files, and removes all but the newest `days`. It goes by their number and not
/// by the date, so that a wrong clock cannot empty the history. Throws SystemError.
void tidy(const std::string& folder, std::size_t days);

struct Extract {
    std::vector<Span> spans;  ///< Both are in the order of time.
    std::vector<Event> events;
    std::vector<std::string> warnings;
};

/// All that overlaps the period. Throws SystemError if the folder cannot be read.
Extract read(const std::string& folder, Timestamp since, Timestamp until);

}  // namespace meshclock::history
