// SPDX-License-Identifier: MIT OR GPL-2.0
// What `meshclock history` and `meshclock report` share: finding the history, and the period.
#pragma once

#include <string>

#include "cli/command.hpp"
#include "history/store.hpp"

namespace meshclock::cli {

struct HistoryQuery {
    std::string since;
    std::string until;
    std::string state_dir;

    std::vector<Option> options();
};

struct Past : history::Extract {
    Timestamp since;
    Timestamp until;
};

/// The period is the last day unless the query names one. Warnings go to the standard error too.
Past read_past(const HistoryQuery& query, const CommonOptions& common);

/// "2 d 3 h", "5 min 10 s" or "0.250 s".
std::string format_length(Duration length);

}  // namespace meshclock::cli
