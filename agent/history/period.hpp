// SPDX-License-Identifier: MIT OR GPL-2.0
// A period of the history, as people name it and as an auditor wants it summed up.
#pragma once

#include <map>
#include <span>
#include <vector>

#include "history/record.hpp"

namespace meshclock::history {

/// A date as parse_instant() takes it, "now", "today", "yesterday", "@" and Unix seconds, or a time
/// ago such as "90m", "-2h" or "7d ago". Throws std::invalid_argument.
Timestamp parse_moment(std::string_view text, Timestamp now);

/// A time of which nothing was recorded.
struct Gap {
    Timestamp start;
    Timestamp end;

    bool operator==(const Gap&) const = default;
};

/// `spans` are in the order of time, here and below.
std::vector<Gap> gaps_in(std::span<const Span> spans, Timestamp since, Timestamp until);

/// Joins those that start in one step, but never across a gap.
std::vector<Span> merged(std::span<const Span> spans, Duration step);

struct ClockSummary {
    std::optional<Duration> worst{};
    Timestamp worst_at{};  ///< The start of its span.
    Duration over_limit{};
};

struct Summary {
    Duration recorded{};
    Duration holdover{};
    Duration unsynchronized{};
    std::vector<Gap> gaps{};
    ClockSummary published{};
    ClockSummary system{};
    /// Unless the limit is one of kLimits, the whole of a span counts if any of it was over.
    bool exact = false;
    std::map<Chain, Duration> chains{};
};

Summary summarize(std::span<const Span> spans, Timestamp since, Timestamp until, Duration limit);

}  // namespace meshclock::history
