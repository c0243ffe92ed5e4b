// SPDX-License-Identifier: MIT OR GPL-2.0
// meshclock history: the clock's past, as a table, CSV or JSON.
#include <fmt/format.h>

#include <memory>

#include "base/calendar.hpp"
#include "base/quoted.hpp"
#include "cli/history_query.hpp"
#include "cli/table.hpp"
#include "history/period.hpp"
#include "host/process/descriptor.hpp"

namespace meshclock::cli {
namespace {

using history::Event;
using history::Gap;
using history::Span;

// A table gets the shortest of these steps that keeps it to about this many rows.
constexpr Duration kTableSteps[] = {10s, 1min, 10min, 1h, 6h, 24h, 168h};
constexpr std::int64_t kTableRows = 60;

struct HistoryArguments {
    HistoryQuery query;
    std::optional<double> step;
    bool csv = false;
};

/// Calls `take` with each span, event and gap, in the order of time.
template <typename Take>
void in_order(const Past& past, Take take) {
    const std::vector<Gap> gaps = history::gaps_in(past.spans, past.since, past.until);
    auto span = past.spans.begin();
    auto event = past.events.begin();
    auto gap = gaps.begin();
    for (;;) {
        const Timestamp at_span = span != past.spans.end() ? span->start : Timestamp::max();
        const Timestamp at_event = event != past.events.end() ? event->time : Timestamp::max();
        const Timestamp at_gap = gap != gaps.end() ? gap->start : Timestamp::max();
        const Timestamp first = std::min({at_span, at_event, at_gap});
        if (first == Timestamp::max()) {
            return;
        }
        first == at_event ? take(*event++) : first == at_span ? take(*span++) : take(*gap++);
    }
}

template <typename... Functions>
struct Either : Functions... {
    using Functions::operator()...;
};
template <typename... Functions>
Either(Functions...) -> Either<Functions...>;

std::string history_table(const Past& past) {
    Table table{{{"Time (UTC)"},
                 {"For", Align::right},
                 {"Status"},
                 {"Bound", Align::right},
                 {"Offset", Align::right},
                 {"Sources, or what happened"}}};
    in_order(
        past,
        Either{[&](const Span& span) {
                   table.add_row(
                       {format_instant(span.start), format_length(span.length),
                        std::string{span.status()},
                        span.published.worst ? format_duration(to_seconds(*span.published.worst))
                                             : "-",
                        span.offset ? format_offset(to_seconds(*span.offset)) : "-", span.sources});
               },
               [&](const Event& event) {
                   table.add_row({format_instant(event.time), "", '(' + event.kind + ')', "", "",
                                  event.text});
               },
               [&](const Gap& gap) {
                   table.add_row({format_instant(gap.start), format_length(gap.end - gap.start),
                                  "gap", "", "", "nothing was recorded"});
               }});
    return table.text();
}

std::string number_or(std::optional<Duration> value, std::string_view absent) {
    return value ? std::to_string(value->count()) : std::string{absent};
}

void print_history_csv(const Past& past) {
    fmt::print(
        "record,time_utc,time_ns,length_ns,status,holdover_ns,unsynchronized_ns,bound_ns,"
        "system_offset_ns,system_bound_ns,fleet_bound_ns,stratum,hops,leading_source,"
        "its_reference_id,sources,event,text\n");
    in_order(past,
             Either{[](const Span& span) {
                        fmt::print("span,{},{},{},{},{},{},{},{},{},{},{},{},{},{},{},,\n",
                                   format_instant(span.start), unix_ns(span.start),
                                   span.length.count(), span.status(), span.holdover.count(),
                                   span.unsynchronized.count(), number_or(span.published.worst, ""),
                                   number_or(span.offset, ""), number_or(span.system.worst, ""),
                                   number_or(span.fleet_bound, ""), span.chain.stratum,
                                   span.chain.hops, csv_cell(span.chain.leader),
                                   csv_cell(span.chain.reference), csv_cell(span.sources));
                    },
                    [](const Event& event) {
                        fmt::print("event,{},{},,,,,,,,,,,,,,{},{}\n", format_instant(event.time),
                                   unix_ns(event.time), csv_cell(event.kind), csv_cell(event.text));
                    },
                    [](const Gap& gap) {
                        fmt::print("gap,{},{},{},,,,,,,,,,,,,,\n", format_instant(gap.start),
                                   unix_ns(gap.start), (gap.end - gap.start).count());
                    }});
}

/// One item a line. A year's worth would take too long to build as one value.
template <typename Items, typename Format>
void print_list(std::string_view key, const Items& items, Format format) {
    fmt::print(",\n\"{}\": [", key);
    for (const auto& item : items) {
        fmt::print("{}\n{}", &item == items.data() ? "" : ",", format(item));
    }
    fmt::print("]");
}

std::string json_list(std::string_view words) {
    std::string list;
    for (std::size_t start = 0, end = 0; start < words.size(); start = end + 1) {
        end = std::min(words.find(' ', start), words.size());
        list += (list.empty() ? "" : ", ") + in_quotes(words.substr(start, end - start));
    }
    return '[' + list + ']';
}

void print_history_json(const Past& past) {
    fmt::print(R"({{"version": 1, "since_ns": {}, "until_ns": {})", unix_ns(past.since),
               unix_ns(past.until));
    print_list("spans", past.spans, [](const Span& span) {
        return fmt::format(
            R"({{"time_ns": {}, "length_ns": {}, "status": "{}", "holdover_ns": {}, )"
            R"("unsynchronized_ns": {}, "bound_ns": {}, "system_offset_ns": {}, )"
            R"("system_bound_ns": {}, "fleet_bound_ns": {}, "stratum": {}, "hops": {}, )"
            R"("leading_source": {}, "its_reference_id": {}, "sources": {}}})",
            unix_ns(span.start), span.length.count(), span.status(), span.holdover.count(),
            span.unsynchronized.count(), number_or(span.published.worst, "null"),
            number_or(span.offset, "null"), number_or(span.system.worst, "null"),
            number_or(span.fleet_bound, "null"), span.chain.stratum, span.chain.hops,
            in_quotes(span.chain.leader), in_quotes(span.chain.reference), json_list(span.sources));
    });
    print_list("events", past.events, [](const Event& event) {
        return fmt::format(R"({{"time_ns": {}, "event": {}, "text": {}}})", unix_ns(event.time),
                           in_quotes(event.kind), in_quotes(event.text));
    });
    print_list("gaps", history::gaps_in(past.spans, past.since, past.until), [](const Gap& gap) {
        return fmt::format(R"({{"time_ns": {}, "length_ns": {}}})", unix_ns(gap.start),
                           (gap.end - gap.start).count());
    });
    print_list("warnings", past.warnings, in_quotes);
    fmt::print("}}\n");
}

Duration table_step(const Past& past) {
    const Duration length =
        past.spans.empty() ? 0s : past.spans.back().end() - past.spans.front().start;
    return *std::find_if(std::begin(kTableSteps), std::end(kTableSteps) - 1,
                         [length](Duration step) { return length / step <= kTableRows; });
}

int show_history(const CommonOptions& common, const HistoryArguments& arguments) {
    if (arguments.csv && common.json) {
        throw std::invalid_argument("give --csv or --json, and not both");
    }
    if (arguments.step && !(*arguments.step >= 1 && *arguments.step <= 1e9)) {
        throw std::invalid_argument(
            fmt::format("--step: {} is out of range; give 1 to 1e9 seconds", *arguments.step));
    }
    Past past = read_past(arguments.query, common);
    const bool for_people = !arguments.csv && !common.json;
    if (arguments.step || for_people) {
        past.spans = history::merged(
            past.spans, arguments.step ? from_seconds(*arguments.step) : table_step(past));
    }
    for_people      ? fmt::print("{}", history_table(past))
    : arguments.csv ? print_history_csv(past)
                    : print_history_json(past);
    if (std::fflush(stdout) != 0) {
        throw SystemError(errno, "write the history");
    }
    return 0;
}

}  // namespace

Command history_command() {
    auto arguments = std::make_shared<HistoryArguments>();
    std::vector<Option> options = arguments->query.options();
    options.push_back({"--step", "Join the records of this many seconds, keeping the worst values",
                       &arguments->step});
    options.push_back({"--csv", "Write CSV", &arguments->csv});
    return {"history", "Show the status, the bound, the offset and the sources over a past period",
            options,
            [arguments](const CommonOptions& common) { return show_history(common, *arguments); }};
}

}  // namespace meshclock::cli
