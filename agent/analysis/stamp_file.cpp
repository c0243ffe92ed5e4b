// SPDX-License-Identifier: MIT OR GPL-2.0
// Plain stamp files: Ta, Tb, Te and Tf, and perhaps a reference clock's readings at Tf and Ta.
#include <fmt/format.h>

#include "analysis/daemon_log.hpp"
#include "analysis/recording.hpp"
#include "analysis/stamp_columns.hpp"
#include "analysis/statistics.hpp"

namespace meshclock::analysis {
namespace {

constexpr double kMaxReferenceError = 1e8;  // Seconds; it keeps differences from overflowing.
// How many exchanges the period and the reference's offset are inferred from.
constexpr std::size_t kOpeningExchanges = 65536;

RecordedExchange exchange_in(const Rows& rows, const Row& row, const StampLayout& layout) {
    if (layout.width && row.cells.size() != layout.width) {
        throw rows.error(row, fmt::format("expected {} columns and found {}; a row is Ta, Tb, "
                                          "Te, Tf and at most two reference times",
                                          *layout.width, row.cells.size()));
    }
    const auto local = [&](const StampColumn& column, std::string_view when) {
        return column.to_nanoseconds
                   ? rows.nanoseconds(row, column.index, fmt::format("the time at {}", when),
                                      *column.to_nanoseconds)
                   : rows.counter(row, column.index, fmt::format("the counter at {}", when));
    };
    const auto time = [&](const StampColumn& column, std::string_view what) {
        return Timestamp{rows.seconds(row, column.index, what, *column.to_nanoseconds)};
    };
    RecordedExchange recorded;
    recorded.exchange = {
        local(layout.sent, "sending"), time(layout.remote_received, "the server's receive time"),
        time(layout.remote_sent, "the server's transmit time"), local(layout.received, "arrival")};
    if (layout.reference) {
        recorded.reference = time(*layout.reference, "the reference");
    }
    return recorded;
}

double seconds_between(Timestamp from, Timestamp to) {
    return to_seconds(to.time_since_epoch()) - to_seconds(from.time_since_epoch());
}

/// The period by the server's clock, over `stride` exchanges at a time. Empty if no two are far
/// enough apart to show it. The median passes over the baselines that span a jump.
std::optional<Period> shown_period(const std::vector<RecordedExchange>& exchanges,
                                   std::size_t stride, double least_round_trips) {
    std::vector<double> periods;
    for (std::size_t i = stride; i < exchanges.size(); ++i) {
        const Exchange& from = exchanges[i - stride].exchange;
        const Exchange& to = exchanges[i].exchange;
        const auto cycles = static_cast<double>(to.sent - from.sent);
        const auto round_trip =
            static_cast<double>(std::max(from.received - from.sent, to.received - to.sent));
        if (std::abs(cycles) > least_round_trips * std::abs(round_trip)) {
            periods.push_back(seconds_between(from.remote_received, to.remote_received) / cycles);
        }
    }
    return periods.empty() ? std::nullopt : std::optional{Period{quantile(periods, 0.5)}};
}

/// It averages the delays out.
std::size_t long_stride(const std::vector<RecordedExchange>& exchanges) {
    return std::max<std::size_t>(1, exchanges.size() / 4);
}

/// Rounded like a data sheet's figure, so that the estimator still has to find the rate.
Period infer_period(const Rows& rows, const std::vector<RecordedExchange>& exchanges) {
    const Period period = shown_period(exchanges, long_stride(exchanges), 0).value_or(Period{});
    if (!is_plausible(period)) {
        throw std::runtime_error(rows.name() +
                                 ": the rows do not show the counter's period; check the order of "
                                 "the columns, name their units in a header, or give --period");
    }
    return {std::stod(fmt::format("{:.4e}", period.seconds))};
}

/// The estimators trust the nominal period, so a wrong unit need not show in their result.
void check_period(const Rows& rows, Period nominal, const std::vector<RecordedExchange>& exchanges,
                  std::string_view cure) {
    const auto shown = [&](std::size_t stride) {
        return shown_period(exchanges, stride, 2 / kLargestRateError);
    };
    const auto fits = [nominal](Period period) {
        return std::abs(period.seconds / nominal.seconds - 1) <= kLargestRateError;
    };
    // A few jumps spoil most long baselines, and coarse timestamps most short ones.
    const std::optional<Period> over_long = shown(long_stride(exchanges));
    if (over_long && !fits(*over_long) && !fits(shown(1).value_or(*over_long))) {
        throw std::runtime_error(
            fmt::format("{}: the server's times advance by {:.3g} s in each second of the local "
                        "ones; {}",
                        rows.name(), over_long->seconds / nominal.seconds, cure));
    }
}

Period nominal_period(const Rows& rows, const StampLayout& layout, const StampFileOptions& options,
                      const std::vector<RecordedExchange>& exchanges) {
    const std::optional<int> power = layout.sent.to_nanoseconds;
    if (options.period && power.value_or(0) != 0) {
        throw std::runtime_error(rows.name() +
                                 ": its local times are no counter's; leave out --period");
    }
    if (!options.period && !power) {
        return infer_period(rows, exchanges);
    }
    const Period nominal = options.period ? Period{*options.period} : kNanosecond;
    check_period(rows, nominal, exchanges, options.period ? "check --period" : kCheckColumns);
    return nominal;
}

void check_round_trips(const Rows& rows, Period nominal,
                       const std::vector<RecordedExchange>& exchanges) {
    std::vector<double> round_trips;
    for (const RecordedExchange& recorded : exchanges) {
        const Exchange& exchange = recorded.exchange;
        round_trips.push_back(nominal.between(exchange.sent, exchange.received) -
                              seconds_between(exchange.remote_received, exchange.remote_sent));
    }
    const double usual = quantile(round_trips, 0.5);
    if (usual < kShortestRoundTrip || usual > kLongestRoundTrip) {
        throw std::runtime_error(
            fmt::format("{}: the usual round trip is {:.3g} s, which no network has; {}",
                        rows.name(), usual, kCheckColumns));
    }
}

/// Timescales differ by whole seconds, and a server is nearer than half of one.
double infer_reference_offset(const std::vector<RecordedExchange>& exchanges) {
    std::vector<double> ahead;
    for (const RecordedExchange& recorded : exchanges) {
        ahead.push_back(seconds_between(recorded.exchange.remote_sent, *recorded.reference));
    }
    return std::round(quantile(ahead, 0.5));
}

void take_offset_off(const Rows& rows, const Row& row, Duration offset,
                     RecordedExchange& recorded) {
    if (std::abs(seconds_between(recorded.exchange.remote_sent, *recorded.reference) -
                 to_seconds(offset)) > kMaxReferenceError) {
        throw rows.error(
            row,
            "the reference is years from the server's time; correct it, or --reference-offset");
    }
    *recorded.reference -= offset;
}

}  // namespace

Recording read_stamp_file(Rows& rows, const StampFileOptions& options, ExchangeSink& sink) {
    if (rows.sample().empty()) {
        throw std::runtime_error(rows.name() +
                                 ": holds no exchange; give a stamp log, chrony's "
                                 "measurements.log, ntpd's rawstats, or rows of t1 to t4");
    }
    if (!names_the_stamps(rows)) {
        refuse_other_daemon_logs(rows);
    }
    const StampLayout layout = stamp_layout_of(rows);
    std::vector<RecordedExchange> opening;
    std::vector<std::size_t> lines;
    for (std::optional<Row> row; opening.size() < kOpeningExchanges && (row = rows.next());) {
        opening.push_back(exchange_in(rows, *row, layout));
        lines.push_back(row->line);
    }
    Recording recording;
    recording.files = {rows.name()};
    if (layout.reference) {
        recording.reference_offset =
            from_seconds(options.reference_offset.value_or(infer_reference_offset(opening)));
    } else if (options.reference_offset) {
        throw std::runtime_error(rows.name() +
                                 ": has no reference column; name one \"reference\" in the header, "
                                 "or leave out --reference-offset");
    }
    Stretch stretch;
    stretch.source = "server";
    stretch.nominal = nominal_period(rows, layout, options, opening);
    check_round_trips(rows, stretch.nominal, opening);

    ExchangeCheck check{stretch};
    const auto hand_on = [&](const Row& row, RecordedExchange recorded) {
        check.admit(rows, row, recorded.exchange);
        if (recorded.reference) {
            take_offset_off(rows, row, *recording.reference_offset, recorded);
        }
        sink.add(0, recorded);
    };
    sink.begin(stretch);
    for (std::size_t i = 0; i < opening.size(); ++i) {
        hand_on({lines[i], {}}, opening[i]);
    }
    while (const std::optional<Row> row = rows.next()) {
        hand_on(*row, exchange_in(rows, *row, layout));
    }
    sink.end(0);
    return recording;
}

}  // namespace meshclock::analysis
