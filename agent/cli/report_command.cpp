// SPDX-License-Identifier: MIT OR GPL-2.0
// meshclock report: a period of the history on one page, for an auditor.
#include <fmt/format.h>
#include <unistd.h>

#include <array>
#include <climits>
#include <memory>
#include <nlohmann/json.hpp>

#include "cli/report_page.hpp"
#include "host/process/text_file.hpp"

namespace meshclock::cli {
namespace {

using Json = nlohmann::ordered_json;

constexpr Duration kUsualLimit = 1ms;

struct ReportArguments {
    HistoryQuery query;
    std::optional<double> limit;
    std::string output;
};

Json json_of(const history::ClockSummary& clock) {
    return {{"worst_bound_ns", clock.worst ? Json(clock.worst->count()) : Json()},
            {"worst_at_ns", clock.worst ? Json(unix_ns(clock.worst_at)) : Json()},
            {"over_limit_ns", clock.over_limit.count()}};
}

Json json_of(const Report& report) {
    const history::Summary& summary = report.summary;
    Json json{{"version", 1},
              {"host", report.host},
              {"since_ns", unix_ns(report.past.since)},
              {"until_ns", unix_ns(report.past.until)},
              {"limit_ns", report.limit.count()},
              {"over_limit_is_exact", summary.exact},
              {"recorded_ns", summary.recorded.count()},
              {"holdover_ns", summary.holdover.count()},
              {"unsynchronized_ns", summary.unsynchronized.count()},
              {"system_clock", json_of(summary.system)},
              {"published_clock", json_of(summary.published)},
              {"gaps", Json::array()},
              {"chains", Json::array()},
              {"warnings", report.past.warnings}};
    for (const history::Gap& gap : summary.gaps) {
        json["gaps"].push_back(
            {{"time_ns", unix_ns(gap.start)}, {"length_ns", (gap.end - gap.start).count()}});
    }
    for (const auto& [chain, length] : summary.chains) {
        json["chains"].push_back({{"stratum", chain.stratum},
                                  {"hops", chain.hops},
                                  {"leading_source", chain.leader},
                                  {"its_reference_id", chain.reference},
                                  {"length_ns", length.count()}});
    }
    return json;
}

int write_report(const CommonOptions& common, const ReportArguments& arguments) {
    if (arguments.limit && !(*arguments.limit >= 1e-9 && *arguments.limit <= 1e6)) {
        throw std::invalid_argument(
            fmt::format("--limit: {} is out of range; give seconds, such as 0.0001 for 100 us",
                        *arguments.limit));
    }
    std::array<char, HOST_NAME_MAX + 1> host{};
    gethostname(host.data(), HOST_NAME_MAX);
    Report report{host.data(),
                  read_past(arguments.query, common),
                  arguments.limit ? from_seconds(*arguments.limit) : kUsualLimit,
                  {}};
    report.summary =
        history::summarize(report.past.spans, report.past.since, report.past.until, report.limit);
    if (!arguments.output.empty()) {
        write_text(arguments.output, report_page(report));
    }
    if (common.json) {
        fmt::print("{}\n", json_of(report).dump(2, ' ', false, Json::error_handler_t::replace));
    } else if (arguments.output.empty()) {
        fmt::print("{}", report_page(report));
    }
    return 0;
}

}  // namespace

Command report_command() {
    auto arguments = std::make_shared<ReportArguments>();
    std::vector<Option> options = arguments->query.options();
    options.push_back(
        {"--limit", "The error that is allowed, in seconds (default: 0.001)", &arguments->limit});
    options.push_back({"--html", "Write the page to this file, and not to the standard output",
                       &arguments->output});
    return {"report", "Write one HTML page on a past period, for an auditor", options,
            [arguments](const CommonOptions& common) { return write_report(common, *arguments); }};
}

}  // namespace meshclock::cli
