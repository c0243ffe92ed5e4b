// SPDX-License-Identifier: MIT OR GPL-2.0
#include "history/period.hpp"

#include <algorithm>
#include <charconv>
#include <stdexcept>

#include "base/calendar.hpp"
#include "base/text.hpp"

namespace meshclock::history {
namespace {

constexpr std::pair<std::string_view, Duration> kUnits[] = {{"s", 1s}, {"m", 1min}, {"min", 1min},
                                                            {"h", 1h}, {"d", 24h},  {"w", 168h}};
constexpr double kMostSeconds = 7e9;

/// A number that is not negative, and what follows it.
std::optional<std::pair<double, std::string_view>> split_number(std::string_view text) {
    double number = 0;
    const auto [end, error] =
        std::from_chars(text.begin(), text.end(), number, std::chars_format::fixed);
    if (error != std::errc{} || !(number >= 0 && number < kMostSeconds)) {
        return std::nullopt;
    }
    return std::pair{number, std::string_view{end, text.end()}};
}

std::optional<Timestamp> parse_ago(std::string_view text, Timestamp now) {
    text.remove_prefix(text.starts_with('-') ? 1 : 0);
    text.remove_suffix(text.ends_with(" ago") ? 4 : 0);
    const auto number = split_number(text);
    const auto* unit = std::ranges::find(kUnits, number ? number->second : "",
                                         [](const auto& any) { return any.first; });
    if (unit == std::end(kUnits)) {
        return std::nullopt;
    }
    return now - from_seconds(std::min(number->first * to_seconds(unit->second),
                                       to_seconds(now.time_since_epoch())));
}

void add_to(ClockSummary& summary, const ErrorRecord& record, const Span& span, Duration share,
            Duration limit) {
    if (record.worst > summary.worst) {
        summary.worst = record.worst;
        summary.worst_at = span.start;
    }
    // The time over a lower limit is the most that there can be over this one.
    Duration over = record.worst > limit ? span.length - span.unsynchronized : 0s;
    for (std::size_t i = 0; i < kLimits.size() && kLimits[i] <= limit; ++i) {
        over = std::min(over, record.over[i]);
    }
    summary.over_limit += std::clamp(over, Duration{}, share);
}

}  // namespace

Timestamp parse_moment(std::string_view text, Timestamp now) {
    const Timestamp today = std::chrono::floor<std::chrono::days>(now);
    if (text == "now" || text == "today" || text == "yesterday") {
        return text == "now" ? now : text == "today" ? today : today - 24h;
    }
    if (const auto number = text.starts_with('@') ? split_number(text.substr(1)) : std::nullopt;
        number && number->second.empty()) {
        return Timestamp{from_seconds(number->first)};
    }
    for (const auto moment : {parse_instant(text), parse_ago(text, now)}) {
        if (moment) {
            return *moment;
        }
    }
    throw std::invalid_argument(
        '"' + printable(text) +
        R"(" is not a time; give one in UTC such as "2026-12-22 14:30", or one ago such as 2h or 7d)");
}

std::vector<Gap> gaps_in(std::span<const Span> spans, Timestamp since, Timestamp until) {
    std::vector<Gap> gaps;
    Span covered{since};
    const auto reach = [&](Timestamp start) {
        if (start > covered.start && !covered.is_followed_by({start})) {
            gaps.push_back({covered.start, start});
        }
    };
    for (const Span& span : spans) {
        reach(span.start);
        covered.start = std::max(covered.start, span.end());
    }
    reach(until);
    return gaps;
}

std::vector<Span> merged(std::span<const Span> spans, Duration step) {
    std::vector<Span> result;
    for (const Span& span : spans) {
        if (!result.empty() && result.back().is_followed_by(span) &&
            in_one_step(result.back().start, span.start, step)) {
            result.back().absorb(span);
        } else {
            result.push_back(span);
        }
    }
    return result;
}

// A span at either end counts for at most its part of the period, but with its worst values.
Summary summarize(std::span<const Span> spans, Timestamp since, Timestamp until, Duration limit) {
    Summary summary{.recorded = until - since,
                    .gaps = gaps_in(spans, since, until),
                    .exact = std::ranges::count(kLimits, limit) > 0};
    for (const Gap& gap : summary.gaps) {
        summary.recorded -= gap.end - gap.start;
    }
    for (const Span& span : spans) {
        const Duration share =
            std::max(std::min(span.end(), until) - std::max(span.start, since), Duration{});
        summary.holdover += std::min(span.holdover, share);
        summary.unsynchronized += std::min(span.unsynchronized, share);
        add_to(summary.published, span.published, span, share, limit);
        add_to(summary.system, span.system, span, share, limit);
        if (!span.chain.leader.empty()) {
            summary.chains[span.chain] += share;
        }
    }
    return summary;
}

}  // namespace meshclock::history
