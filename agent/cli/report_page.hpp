// SPDX-License-Identifier: MIT OR GPL-2.0
// The auditor's page, and its plots.
#pragma once

#include <string>

#include "cli/history_query.hpp"
#include "history/period.hpp"

namespace meshclock::cli {

struct Report {
    std::string host;
    Past past;
    Duration limit;
    history::Summary summary;
};

/// It needs no other file, and runs no script.
std::string report_page(const Report& report);

/// In SVG. The page's style sheet gives their colours.
std::string bound_plot(const Report& report);
std::string offset_plot(const Report& report);

}  // namespace meshclock::cli
