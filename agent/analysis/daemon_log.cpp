// SPDX-License-Identifier: MIT OR GPL-2.0
#include "analysis/daemon_log.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "analysis/stretches.hpp"
#include "base/calendar.hpp"
#include "base/text.hpp"

namespace meshclock::analysis {
namespace {

// Both logs name the source in their third column.
constexpr std::size_t kSourceColumn = 2;
constexpr std::size_t kLongestSource = 255;
// Twice what chrony's shortest poll interval gives.
constexpr std::size_t kMostRowsInSecond = 256;
// ntpd slews by at most 500 ppm, on an oscillator that may be as far off.
constexpr double kFastestSlew = 1e-3;
constexpr double kSmallestStep = 1e-3;  // Seconds.

namespace measurements {
enum Column { date, time, tests_123 = 5, tests_567, tests_abcd, offset = 11, delay };
// With one more than is read, which shows that the delay is not cut short.
constexpr std::size_t kWidth = delay + 2;
// In seconds. An NTP timestamp cannot express a larger one.
constexpr double kLargestOffset = 2.2e9;
constexpr Timestamp kLatestLogged{4'102'444'800s};  // 2100.
}  // namespace measurements

namespace rawstats {
enum Column { day, time, local_address = 3, t1, t2, t3, t4, leap, mode = 10, stratum, flags = 19 };
// Older releases end the row with the timestamps.
constexpr std::size_t kShortWidth = t4 + 1;
constexpr std::size_t kLongWidth = 17;
// Modified Julian days.
constexpr double kDayOf1970 = 40587;
constexpr double kDayOf2100 = 88069;
constexpr Duration k1900To1970 = 2'208'988'800s;
constexpr Duration kEra = 4'294'967'296s;
}  // namespace rawstats

bool is_within(const std::string& cell, double least, double most) {
    const std::optional<Decimal> number = Decimal::parse(cell);
    const std::optional<double> value = number ? number->to_double() : std::nullopt;
    return value && *value >= least && *value <= most;
}

std::optional<Timestamp> chrony_time_of(const Row& row) {
    using namespace measurements;
    return row.cells.size() > time ? parse_instant(row.cells[date] + ' ' + row.cells[time])
                                   : std::nullopt;
}

bool starts_with_ntpd_time(const Row& row) {
    using namespace rawstats;
    return row.cells.size() > time && is_within(row.cells[day], kDayOf1970, kDayOf2100) &&
           is_within(row.cells[time], 0, 86401);
}

bool is_measurement(const Row& row) {
    using namespace measurements;
    const auto is_tests = [&row](Column column) {
        return row.cells[column].size() >= 3 &&
               row.cells[column].find_first_not_of("01") == std::string::npos;
    };
    return row.cells.size() >= kWidth && chrony_time_of(row) && is_tests(tests_123) &&
           is_tests(tests_567) && is_tests(tests_abcd);
}

bool is_rawstat(const Row& row) {
    using namespace rawstats;
    if (row.cells.size() < kShortWidth || !starts_with_ntpd_time(row)) {
        return false;
    }
    // peerstats has a status word in this place.
    const std::string& local = row.cells[local_address];
    return local == "-" ||
           (local.find_first_of(".:") != std::string::npos && !Decimal::parse(local));
}

Cycles as_counter(Timestamp local) {
    return Cycles{}.plus(unix_ns(local));
}

double round_trip_of(const Exchange& exchange) {
    return kNanosecond.between(exchange.sent, exchange.received) -
           to_seconds(exchange.remote_sent - exchange.remote_received);
}

/// Whether the offset has changed by more than the delays and any slew can explain.
bool is_stepped(const Exchange& before, const Exchange& after) {
    const double elapsed = kNanosecond.between(before.sent, after.sent);
    const double change = to_seconds(after.remote_received - before.remote_received) - elapsed;
    return std::abs(change) > std::max(round_trip_of(before), round_trip_of(after)) +
                                  kFastestSlew * std::abs(elapsed) + kSmallestStep;
}

/// Takes the exchanges of all sources, and begins a new stretch where a clock was stepped.
class DaemonLinks {
public:
    DaemonLinks(const Rows& rows, ExchangeSink& sink) : rows_(rows), stretches_(sink) {}

    void add(const Row& row, const std::string& source, const Exchange& exchange) {
        const double round_trip = round_trip_of(exchange);
        if (is_turned_round(exchange) || round_trip < kShortestRoundTrip ||
            round_trip > kLongestRoundTrip) {
            return leave_out(row);
        }
        const Exchange* last = stretches_.last_of(source);
        const double elapsed = last != nullptr ? kNanosecond.between(last->sent, exchange.sent) : 0;
        const bool broken = last != nullptr && (is_stepped(*last, exchange) || elapsed < -1);
        if (broken) {
            stretches_.warn(rows_, row,
                            fmt::format("this host's clock or that of {} jumps here, so a new "
                                        "link begins",
                                        printable(source)));
        } else if (last != nullptr && elapsed <= 0) {
            return leave_out(row);  // A second reply to one request.
        }
        if (last == nullptr || broken) {
            stretches_.begin(rows_, row, {.source = source, .nominal = kNanosecond, .release = {}});
        }
        stretches_.add(rows_, row, source, {exchange, std::nullopt, std::nullopt});
    }

    void leave_out(const Row& row) {
        first_left_out_ = left_out_++ == 0 ? row.line : std::min(first_left_out_, row.line);
    }

    void warn(const Row& row, std::string_view text) { stretches_.warn(rows_, row, text); }

    /// `steering` says what the daemon's steering does to the result.
    Recording finish(std::string_view steering) && {
        constexpr std::string_view kWhy =
            "the daemon refused the reply, the server was not synchronised, or the times fit no "
            "exchange";
        if (stretches_.none_began()) {
            throw std::runtime_error(
                fmt::format("{}: holds no usable exchange: in every row {}", rows_.name(), kWhy));
        }
        Recording recording{{rows_.name()}, std::nullopt, std::move(stretches_).finish()};
        if (left_out_ > 0) {
            recording.warnings.push_back(
                fmt::format("{}: rows left out: {}, from line {} on; in each, {}", rows_.name(),
                            left_out_, first_left_out_, kWhy));
        }
        recording.warnings.push_back(fmt::format("{}: {}", rows_.name(), steering));
        return recording;
    }

private:
    const Rows& rows_;
    Stretches stretches_;
    std::size_t left_out_ = 0;
    std::size_t first_left_out_ = 0;
};

const std::string& source_of(const Rows& rows, const Row& row) {
    const std::string& source = rows.text(row, kSourceColumn, "the server's address");
    if (source.size() > kLongestSource) {
        throw rows.error(row, fmt::format("the server's address is over {} bytes long; correct it, "
                                          "or put # before the row",
                                          kLongestSource));
    }
    return source;
}

/// Gives `take` each row that is whole. The last may be cut short, since the daemon may be writing.
template <typename Take>
void for_each_row(Rows& rows, DaemonLinks& links, std::size_t width, Take take) {
    for (std::optional<Row> row = rows.next(), following; row; row.swap(following)) {
        following = rows.next();
        if (row->cells.size() >= width) {
            take(*row);
        } else if (!following) {
            links.warn(*row, "the line is cut short, and is left out");
        } else {
            throw rows.error(*row, fmt::format("expected at least {} columns, as in the rest of "
                                               "this log, and found {}; put # before the row",
                                               width, row->cells.size()));
        }
    }
}

/// Half a unit of the last digit that is written.
double rounding_of(const std::string& number) {
    const Decimal decimal = *Decimal::parse(number);
    const bool is_zero = decimal.digits.find_first_not_of('0') == std::string::npos;
    return is_zero ? 0 : 0.5 * std::pow(10.0, decimal.exponent);
}

/// chrony logs an offset, a delay and the whole second, and not the four timestamps. This makes
/// exchanges that have that offset and delay, and spreads those of one second evenly over it.
class MeasurementReader {
public:
    MeasurementReader(const Rows& rows, DaemonLinks& links) : rows_(rows), links_(links) {}

    void take(const Row& row) {
        using namespace measurements;
        if (row.cells[date] == "Date") {
            return;  // The header comes again every few rows.
        }
        if (!is_measurement(row)) {
            throw rows_.error(row,
                              "a row of measurements.log has a date, a time, an address, a leap "
                              "status, a stratum and three groups of tests; correct it, or put # "
                              "before the row");
        }
        const double theta = rows_.number(row, offset, "the offset");
        // The rounding is added, so that the bound still holds the true offset.
        const double delta = rows_.number(row, delay, "the delay") +
                             2 * rounding_of(row.cells[offset]) + rounding_of(row.cells[delay]);
        // Tests B to D are chrony's own filter, and what it holds back is still a true exchange.
        const bool valid =
            (row.cells[tests_123] + row.cells[tests_567] + row.cells[tests_abcd][0]).find('0') ==
            std::string::npos;
        const Timestamp second = *chrony_time_of(row);
        if (!valid || std::abs(theta) > kLargestOffset || delta < 0 || delta > kLongestRoundTrip ||
            second > kLatestLogged) {
            return links_.leave_out(row);
        }
        hold(row, second, {row.line, from_seconds(theta), from_seconds(delta / 2)});
    }

    /// In the order of the log, which is then that of the links.
    void flush() {
        std::map<std::size_t, const Held::value_type*> by_line;
        for (const auto& each : held_) {
            by_line[each.second.samples.front().line] = &each;
        }
        for (const auto& [line, each] : by_line) {
            hand_on(each->first, each->second);
        }
        held_.clear();
    }

private:
    struct Sample {
        std::size_t line;
        Duration offset;
        Duration half_delay;
    };
    struct Second {
        Timestamp start;
        std::vector<Sample> samples;
    };
    using Held = std::map<std::string, Second>;

    void hold(const Row& row, Timestamp start, const Sample& sample) {
        const std::string& source = source_of(rows_, row);
        if (held_.size() == kMostOpenStretches && !held_.contains(source)) {
            flush();
        }
        Second& second = held_[source];
        if (second.start != start) {
            hand_on(source, second);
            second = {start, {}};
        }
        if (second.samples.size() == kMostRowsInSecond) {
            throw rows_.error(row, fmt::format("one server has over {} rows in this second, which "
                                               "chronyd never logs; check the times",
                                               kMostRowsInSecond));
        }
        second.samples.push_back(sample);
    }

    void hand_on(const std::string& source, const Second& second) {
        const std::int64_t count = std::ssize(second.samples);
        for (std::int64_t i = 0; i < count; ++i) {
            const Sample& sample = second.samples[i];
            const Timestamp middle = second.start + Duration{1s} * (2 * i + 1) / (2 * count);
            const Timestamp remote = middle + sample.offset;
            links_.add({sample.line, {}}, source,
                       {as_counter(middle - sample.half_delay), remote, remote,
                        as_counter(middle + sample.half_delay)});
        }
    }

    const Rows& rows_;
    DaemonLinks& links_;
    Held held_;  ///< By source: the rows of its latest second.
};

/// Empty where it is zero, which stands for none. It wraps in 2036, so the row's day gives its era.
std::optional<Timestamp> ntp_time_in(const Rows& rows, const Row& row, std::size_t column) {
    using namespace rawstats;
    const std::string what = fmt::format("t{}", column - t1 + 1);
    const Duration stamp = rows.seconds(row, column, what);
    if (stamp < 0s || stamp >= kEra) {
        throw rows.error(row, fmt::format("{} (column {}) is no NTP timestamp; correct it, or put "
                                          "# before the row",
                                          what, column + 1));
    }
    const double noon = (rows.number(row, day, "the day") - kDayOf1970 + 0.5) * 86400;
    const int era =
        static_cast<int>(std::lround((noon - to_seconds(stamp - k1900To1970)) / to_seconds(kEra)));
    return stamp == 0s ? std::nullopt : std::optional{Timestamp{stamp - k1900To1970 + era * kEra}};
}

/// ntpd also logs its own requests, broadcasts and kiss codes, and NTPsec the replies it discards.
bool is_good_reply(const Rows& rows, const Row& row) {
    using namespace rawstats;
    if (row.cells.size() < kLongWidth) {
        return true;
    }
    const double its_mode = rows.number(row, mode, "the mode");
    const double its_stratum = rows.number(row, stratum, "the stratum");
    return (its_mode == 1 || its_mode == 2 || its_mode == 4) && its_stratum >= 1 &&
           its_stratum <= 15 && rows.number(row, leap, "the leap indicator") != 3 &&
           (row.cells.size() <= flags || row.cells[flags] == "0");
}

void take_rawstat(const Rows& rows, const Row& row, DaemonLinks& links) {
    using namespace rawstats;
    if (!starts_with_ntpd_time(row)) {
        throw rows.error(row,
                         "a row of rawstats starts with a modified Julian day before 2100 and a "
                         "second of that day; correct it, or put # before the row");
    }
    const auto sent = ntp_time_in(rows, row, t1);
    const auto remote_received = ntp_time_in(rows, row, t2);
    const auto remote_sent = ntp_time_in(rows, row, t3);
    const auto received = ntp_time_in(rows, row, t4);
    if (!sent || !remote_received || !remote_sent || !received || !is_good_reply(rows, row)) {
        return links.leave_out(row);
    }
    links.add(row, source_of(rows, row),
              {as_counter(*sent), *remote_received, *remote_sent, as_counter(*received)});
}

}  // namespace

std::optional<DaemonLog> daemon_log_in(const Rows& rows) {
    if (std::ranges::any_of(rows.sample(), is_measurement)) {
        return DaemonLog::measurements;
    }
    if (std::ranges::any_of(rows.sample(), is_rawstat)) {
        return DaemonLog::rawstats;
    }
    return std::nullopt;
}

void refuse_other_daemon_logs(const Rows& rows) {
    const auto is_ntpds = [](const Row& row) {
        return row.cells.size() > 6 && starts_with_ntpd_time(row);
    };
    if (chrony_time_of(rows.sample().front())) {
        throw std::runtime_error(rows.name() +
                                 ": starts with a date, but is not chrony's measurements.log; give "
                                 "that log, or name the columns t1 to t4 in a header");
    }
    if (std::ranges::all_of(rows.sample(), is_ntpds)) {
        throw std::runtime_error(rows.name() +
                                 ": looks like ntpd's peerstats or loopstats, which have no "
                                 "timestamps of exchanges; give its rawstats");
    }
}

Recording read_daemon_log(Rows& rows, DaemonLog kind, ExchangeSink& sink) {
    DaemonLinks links{rows, sink};
    if (kind == DaemonLog::measurements) {
        MeasurementReader reader{rows, links};
        for_each_row(rows, links, measurements::kWidth, [&](const Row& row) { reader.take(row); });
        reader.flush();
        return std::move(links).finish(
            "chronyd measures against a clock that it corrects, even with -x, so the frequency is "
            "what its corrections left over, and they count as noise; to see the oscillator, log "
            "with noselect on every source");
    }
    const bool is_long =
        std::ranges::find_if(rows.sample(), is_rawstat)->cells.size() >= rawstats::kLongWidth;
    for_each_row(rows, links, is_long ? rawstats::kLongWidth : rawstats::kShortWidth,
                 [&](const Row& row) { take_rawstat(rows, row, links); });
    return std::move(links).finish(
        "if ntpd steered this host's clock, the frequency is what its corrections left over, and "
        "they count as noise; to see the oscillator, log with `disable ntp`");
}

}  // namespace meshclock::analysis
