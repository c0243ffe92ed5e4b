// SPDX-License-Identifier: MIT OR GPL-2.0
// Plain stamp files: Ta, Tb, Te and Tf, and perhaps a reference clock's readings at Tf and Ta.
#include <fmt/format.h>

#include <array>

#include "analysis/recording.hpp"
#include "analysis/statistics.hpp"

namespace meshclock::analysis {
namespace {

constexpr std::size_t kStamps = 4;
constexpr std::size_t kMaxUnnamed = 6;
constexpr double kMaxReferenceError = 1e8;  // Seconds; it keeps differences from overflowing.
// How many exchanges the period and the reference's offset are inferred from.
constexpr std::size_t kOpeningExchanges = 65536;

struct Layout {
    std::array<std::size_t, kStamps> stamps{0, 1, 2, 3};
    std::optional<std::size_t> reference;
    /// What every row must have, where no header says which column is which.
    std::optional<std::size_t> width;
};

std::optional<std::size_t> column_named(const Rows& rows,
                                        std::initializer_list<std::string_view> names) {
    for (const std::string_view name : names) {
        if (const auto column = rows.column(name)) {
            return column;
        }
    }
    return std::nullopt;
}

Layout layout_of(const Rows& rows) {
    const auto ta = column_named(rows, {"ta", "t1", "sent"});
    const auto tb = column_named(rows, {"tb", "t2", "remote_received"});
    const auto te = column_named(rows, {"te", "t3", "remote_sent"});
    const auto tf = column_named(rows, {"tf", "t4", "received"});
    Layout layout;
    if (ta && tb && te && tf) {
        layout.stamps = {*ta, *tb, *te, *tf};
        layout.reference = column_named(rows, {"tg", "ref", "reference"});
        return layout;
    }
    // That of most rows, so that the odd one is blamed.
    std::vector<double> widths;
    for (const Row& row : rows.sample()) {
        widths.push_back(static_cast<double>(row.cells.size()));
    }
    layout.width =
        std::clamp(static_cast<std::size_t>(quantile(widths, 0.5)), kStamps, kMaxUnnamed);
    if (layout.width > kStamps) {
        layout.reference = kStamps;
    }
    return layout;
}

RecordedExchange exchange_in(const Rows& rows, const Row& row, const Layout& layout) {
    if (layout.width && row.cells.size() != layout.width) {
        throw rows.error(row, fmt::format("expected {} columns and found {}; a row is Ta, Tb, "
                                          "Te, Tf and at most two reference times",
                                          *layout.width, row.cells.size()));
    }
    const auto [ta, tb, te, tf] = layout.stamps;
    RecordedExchange recorded;
    recorded.exchange = {rows.counter(row, ta, "the counter at sending"),
                         Timestamp{rows.seconds(row, tb, "the server's receive time")},
                         Timestamp{rows.seconds(row, te, "the server's transmit time")},
                         rows.counter(row, tf, "the counter at arrival")};
    if (layout.reference) {
        recorded.reference = Timestamp{rows.seconds(row, *layout.reference, "the reference")};
    }
    return recorded;
}

double seconds_between(Timestamp from, Timestamp to) {
    return to_seconds(to.time_since_epoch()) - to_seconds(from.time_since_epoch());
}

/// Rounded like a data sheet's figure, so that the estimator still has to find the rate.
Period infer_period(const Rows& rows, const std::vector<RecordedExchange>& exchanges) {
    // Long baselines average the delays out; the median passes over those that span a jump.
    const std::size_t stride = std::max<std::size_t>(1, exchanges.size() / 4);
    std::vector<double> periods;
    for (std::size_t i = stride; i < exchanges.size(); ++i) {
        const Exchange& from = exchanges[i - stride].exchange;
        const Exchange& to = exchanges[i].exchange;
        if (from.sent != to.sent) {
            periods.push_back(seconds_between(from.remote_received, to.remote_received) /
                              static_cast<double>(to.sent - from.sent));
        }
    }
    const Period period{periods.empty() ? 0 : quantile(periods, 0.5)};
    if (!is_plausible(period)) {
        throw std::runtime_error(rows.name() +
                                 ": the rows do not show the counter's period; check the order of "
                                 "the columns, or give --period");
    }
    return {std::stod(fmt::format("{:.4e}", period.seconds))};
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
        throw std::runtime_error(
            rows.name() + ": holds no exchange; give a stamp log, or rows of Ta, Tb, Te, Tf");
    }
    const Layout layout = layout_of(rows);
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
    stretch.nominal = options.period ? Period{*options.period} : infer_period(rows, opening);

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
