// SPDX-License-Identifier: MIT OR GPL-2.0
#include "cli/report_page.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "base/calendar.hpp"
#include "base/text.hpp"
#include "cli/html.hpp"

namespace meshclock::cli {
namespace {

// `meshclock history` has the rest.
constexpr std::size_t kMostReportRows = 200;

constexpr std::string_view kReportStyle = R"(
.trace { fill: none; stroke-width: 1.5; stroke-linecap: square }
.system { stroke: var(--good) } .published { stroke: var(--source) }
.limit { stroke: var(--bad); stroke-dasharray: 6 4 }
.gap { fill: var(--link); opacity: .55 } .holdover { fill: var(--warn); opacity: .3 }
.unsynchronized { fill: var(--bad); opacity: .35 }
td:last-child { white-space: normal; overflow-wrap: anywhere }
.pair { display: grid; gap: 12px } @media (min-width: 860px) { .pair { grid-template-columns: 3fr 2fr } }
@media print { .rows { max-height: none } section { break-inside: avoid } }
)";

using Rows = std::vector<std::vector<std::string>>;

std::string table_section(std::string_view title, const std::vector<std::string>& headings,
                          const Rows& rows, std::string_view if_none) {
    std::string text = fmt::format("<section><h2>{}</h2>", title);
    if (rows.empty()) {
        return text + fmt::format("<small>{}</small></section>\n", if_none);
    }
    text += "<div class=\"rows\"><table><tr>";
    for (const std::string& heading : headings) {
        text += "<th>" + html_text(heading);
    }
    for (std::size_t i = 0; i < std::min(rows.size(), kMostReportRows); ++i) {
        text += "\n<tr>";
        for (const std::string& cell : rows[i]) {
            text += "<td>" + html_text(cell);
        }
    }
    text += "</table></div>";
    if (rows.size() > kMostReportRows) {
        text += fmt::format(
            "<small>{} more are not shown here; <code>meshclock history</code> lists them.</small>",
            rows.size() - kMostReportRows);
    }
    return text + "</section>\n";
}

std::string worst_of(const history::ClockSummary& clock) {
    return clock.worst ? format_duration(to_seconds(*clock.worst)) : "-";
}

std::string over_of(const history::ClockSummary& clock, const history::Summary& summary) {
    return (summary.exact || clock.over_limit == 0s ? "" : "at most ") +
           format_length(clock.over_limit);
}

Duration unrecorded(const Report& report) {
    return std::max(report.past.until - report.past.since - report.summary.recorded, Duration{});
}

/// Time that was not recorded, or had no bound, is never counted as within the limit.
std::string verdict(const Report& report) {
    const history::Summary& summary = report.summary;
    const std::string limit = format_duration(to_seconds(report.limit));
    const Duration unproved = unrecorded(report) + summary.unsynchronized;
    std::string text =
        !summary.system.worst ? "No bound was recorded in this period."
        : summary.system.over_limit > 0s
            ? fmt::format("The system clock may have been more than {} from UTC for {}.", limit,
                          over_of(summary.system, summary))
            : fmt::format(
                  "The system clock was within {} of UTC {}.", limit,
                  unproved > 0s ? "whenever it had a recorded bound" : "for the whole period");
    if (summary.system.worst && unproved > 0s) {
        text +=
            fmt::format(" Nothing can be said of another {}: {} of gaps, and {} without a time.",
                        format_length(unproved), format_length(unrecorded(report)),
                        format_length(summary.unsynchronized));
    }
    const bool sound = summary.system.worst && summary.system.over_limit + unproved == 0s;
    text = fmt::format("<p class=\"remark{}\">{}</p>\n", sound ? "" : " alarming", text);
    for (const std::string& warning : report.past.warnings) {
        text += fmt::format("<p class=\"remark alarming\">{}</p>\n", html_text(warning));
    }
    return text;
}

std::string report_header(const Report& report) {
    const history::Summary& summary = report.summary;
    return fmt::format(
        "<header><div><h1>Clock report for {}</h1><small>{} to {} "
        "UTC</small></div>\n{}{}{}{}</header>\n",
        html_text(report.host), format_instant(report.past.since),
        format_instant(report.past.until), tile(worst_of(summary.system), "worst bound"),
        tile(over_of(summary.system, summary), "over " + format_duration(to_seconds(report.limit))),
        tile(format_length(unrecorded(report)), "in gaps"),
        tile(format_length(summary.holdover), "in holdover"));
}

std::string plot_key(std::string_view kind, std::string_view what, bool is_line) {
    return fmt::format(
        R"(<span class="key"><svg viewBox="0 0 12 12"><path class="{}" d="{}"/></svg>{}</span>)",
        kind, is_line ? "M0 6H12" : "M0 0H12V12H0Z", what);
}

std::string plots(const Report& report) {
    return fmt::format(
        "<section><h2>How far each clock may have been from "
        "UTC</h2><small>{}{}{}{}{}{}</small>{}</section>\n"
        "<section><h2>How far the system clock was from the published clock</h2>{}</section>\n",
        plot_key("trace system", "system clock", true),
        plot_key("trace published", "published clock", true), plot_key("limit", "limit", true),
        plot_key("gap", "gap", false), plot_key("holdover", "holdover", false),
        plot_key("unsynchronized", "no time", false), bound_plot(report), offset_plot(report));
}

std::string clocks_table(const history::Summary& summary) {
    Rows rows;
    for (const auto& [name, clock] :
         {std::pair{"System clock", summary.system}, {"Published clock", summary.published}}) {
        rows.push_back({name, worst_of(clock), clock.worst ? format_instant(clock.worst_at) : "-",
                        over_of(clock, summary)});
    }
    return table_section("Worst bounds",
                         {"Clock", "Worst bound", "In the record from", "Time over the limit"},
                         rows, "");
}

std::string chains_table(const Report& report) {
    std::vector<std::pair<history::Chain, Duration>> chains{report.summary.chains.begin(),
                                                            report.summary.chains.end()};
    std::ranges::stable_sort(chains, std::greater{}, [](const auto& any) { return any.second; });
    Rows rows;
    for (const auto& [chain, length] : chains) {
        rows.push_back({format_length(length), std::to_string(chain.stratum),
                        std::to_string(chain.hops),
                        report.host + " \u2190 " + chain.leader +
                            (chain.reference.empty() ? "" : " \u2190 " + chain.reference)});
    }
    return table_section(
        "The chain to the reference",
        {"For", "Stratum", "Hops", "This host, its leading source, and that source's reference id"},
        rows, "No source was in use.");
}

std::string gaps_table(std::vector<history::Gap> gaps) {
    std::ranges::stable_sort(gaps, std::greater{},
                             [](const history::Gap& gap) { return gap.end - gap.start; });
    Rows rows;
    for (const history::Gap& gap : gaps) {
        rows.push_back({format_instant(gap.start), format_length(gap.end - gap.start)});
    }
    return table_section("Gaps, the longest first", {"From", "For"}, rows, "There are none.");
}

std::string events_table(const std::vector<history::Event>& events) {
    Rows rows;
    for (const history::Event& event : events) {
        if (events.size() <= kMostReportRows || event.kind != "selection") {
            rows.push_back({format_instant(event.time), event.kind, event.text});
        }
    }
    return table_section(
        rows.size() < events.size() ? "Events, other than changes of selection" : "Events",
        {"Time", "Kind", "What happened"}, rows, "There are none.");
}

}  // namespace

std::string report_page(const Report& report) {
    return page_head("Clock report for " + report.host, kReportStyle) + report_header(report) +
           verdict(report) + plots(report) + "<div class=\"pair\">" + clocks_table(report.summary) +
           gaps_table(report.summary.gaps) + "</div>\n" + chains_table(report) +
           events_table(report.past.events) +
           "<small>Made by meshclock " MESHCLOCK_VERSION
           ". A bound is the furthest that a clock can have been from UTC, if its sources told the "
           "truth about their own "
           "error and this host's counter kept within its stated drift. The system clock's bound "
           "includes its offset from the published clock.</small>\n</html>\n";
}

}  // namespace meshclock::cli
