// SPDX-License-Identifier: MIT OR GPL-2.0
#include <meshclock/formula.h>

#include <algorithm>

#include "server/survey.hpp"

namespace meshclock::survey {
namespace {

Source describe(const SourceReport& report) {
    Source source{.name = report.name,
                  .kind = std::string{name_of(report.kind)},
                  .state = std::string{name_of(report.state)},
                  .in_use = report.weight > 0,
                  .address = report.address,
                  .incarnation = report.incarnation,
                  .measurement = {}};
    // The line of a source that has gone quiet drifts off, and would open every loop through it.
    // A server without a time is not measured either.
    const bool timeless = report.incarnation == 0 && report.state == SourceState::unsynchronized;
    if (const auto& link = report.link; link && report.reach != 0 && !timeless) {
        source.measurement = Measurement{.offset = link->raw_offset,
                                         .rate = 1 / (1 + link->frequency_ppm * 1e-6) - 1,
                                         .lopsided = link->lopsided,
                                         .noise = std::sqrt(link->noise_variance),
                                         .deviation = std::sqrt(link->variance),
                                         .round_trip = link->round_trip};
    }
    return source;
}

Clock clock_of(const meshclock_formula& formula, Cycles now) {
    const auto time = meshclock_time_at(&formula, now.count);
    const auto bound = std::max(time - meshclock_earliest_at(&formula, now.count, time),
                                meshclock_latest_at(&formula, now.count, time) - time);
    return {from_unix_ns(time),
            static_cast<double>(formula.period) / static_cast<double>(formula.nominal_period) - 1,
            to_seconds(Duration{bound}), static_cast<double>(formula.estimated_error_ns) * 1e-9,
            static_cast<std::uint16_t>(formula.hops)};
}

}  // namespace

std::size_t answer(std::span<const std::uint8_t> question, const NodeReport& report,
                   std::span<std::uint8_t> out) {
    const std::optional<Question> asked = parse_question(question);
    if (!asked) {
        return 0;
    }
    const meshclock_status status = meshclock_status_at(&report.formula, report.at.count);
    Page page;
    page.question = *asked;
    page.incarnation = report.incarnation;
    page.raw_time = report.raw_time;
    page.name = report.name;
    page.fleet = report.fleet;
    page.status = name_of(status);
    if (status != MESHCLOCK_UNSYNCHRONIZED) {
        page.clock = clock_of(report.formula, report.at);
    }
    for (const SourceReport& source : report.sources) {
        if (!source.removed && page.total < kMostSources && page.total++ >= asked->first) {
            page.sources.push_back(describe(source));
        }
    }
    return write_page(page, out.first(std::min(out.size(), question.size())));
}

}  // namespace meshclock::survey
