// SPDX-License-Identifier: MIT OR GPL-2.0
#include "analysis/recording.hpp"

#include <fmt/format.h>
#include <meshclock/formula.h>

#include <algorithm>
#include <charconv>
#include <filesystem>
#include <map>

#include "analysis/daemon_log.hpp"
#include "analysis/stretches.hpp"
#include "base/text.hpp"
#include "link/stamp_log.hpp"

namespace meshclock::analysis {
namespace {

// Seconds. Estimators hold a span in nanoseconds, which overflow at 292 years.
constexpr double kMaxSpan = 1e9;

constexpr FileKind kNamedFile{"a recording", 1, FileKind::From::any_file_or_stdin};
constexpr FileKind kRotatedFile{"a rotated stamp log", 1, FileKind::From::regular_file};

bool is_header(const Row& row) {
    return row.cells.front() == stamp_log::kMagic;
}

/// PATH.N for every N that is higher than PATH's own, oldest first.
std::vector<std::string> predecessors_of(const std::string& path) {
    const auto split = [](const std::string& name) {
        const std::size_t dot = name.rfind('.');
        unsigned number = 0;
        const char* end = name.data() + name.size();
        const bool rotated = dot != std::string::npos &&
                             std::from_chars(&name[dot + 1], end, number).ptr == end && number > 0;
        return rotated ? std::pair{name.substr(0, dot), number} : std::pair{name, 0U};
    };
    const std::filesystem::path given{path};
    const auto [stem, newest] = split(given.filename());
    std::map<unsigned, std::string, std::greater<>> found;
    std::error_code unlisted;
    for (const auto& entry : std::filesystem::directory_iterator(
             given.has_parent_path() ? given.parent_path() : ".", unlisted)) {
        const auto [name, number] = split(entry.path().filename());
        if (name == given.filename() ? number > 0 : name == stem && number > newest) {
            found[number] = given.parent_path() / entry.path().filename();
        }
    }
    std::vector<std::string> paths;
    for (const auto& [number, file] : found) {
        paths.push_back(file);
    }
    return paths;
}

class LogReader {
public:
    explicit LogReader(ExchangeSink& sink) : stretches_(sink) {}

    void read(Rows& rows) {
        recording_.files.push_back(rows.name());
        // A log's headers pass for titles, and so may the wreck of a line between them.
        auto heading = std::ranges::find_if(rows.headings(), is_header);
        const auto next = [&] {
            return heading != rows.headings().end() ? *heading++ : rows.next();
        };
        for (std::optional<Row> row = next(), following; row; row.swap(following)) {
            following = next();
            // Only where an agent stopped writing.
            if ((!following || is_header(*following)) && stamp_log::is_cut_short(row->cells)) {
                stretches_.warn(rows, *row, "the line is cut short, and is left out");
                continue;
            }
            try {
                is_header(*row) ? take_header(rows, *row) : take_entry(rows, *row);
            } catch (const std::invalid_argument& problem) {
                throw rows.error(*row, printable(problem.what()));
            }
        }
    }

    [[nodiscard]] bool found_exchanges() const { return !stretches_.none_began(); }

    Recording finish() && {
        recording_.warnings = std::move(stretches_).finish();
        return std::move(recording_);
    }

private:
    void take_header(const Rows& rows, const Row& row) {
        const stamp_log::Header header = stamp_log::parse_header(row.cells);
        if (!is_plausible(header.nominal)) {
            throw rows.error(row, "no counter has this nominal period; restore the header");
        }
        if (header_ && stamp_log::format(header) != stamp_log::format(*header_)) {
            stretches_.end_all();
        }
        header_ = header;
    }

    void take_entry(const Rows& rows, const Row& row) {
        if (!header_) {
            throw rows.error(row, "no log header comes before this row; move the file away");
        }
        const auto [number, sample] = stamp_log::parse_entry(row.cells);
        if (number != next_number_) {
            stretches_.end_all();
        }
        if (number != next_number_ && number != 0) {
            stretches_.warn(
                rows, row,
                next_number_ == 0
                    ? fmt::format("the first {} exchanges have been rotated away, so links that "
                                  "began before here cannot be compared with the log",
                                  number)
                    : "exchanges are missing before this row, so links that carry on here cannot "
                      "be compared with the log");
        }
        next_number_ = number + 1;

        if (sample.first || stretches_.last_of(sample.source) == nullptr) {
            stretches_.begin(rows, row,
                             {sample.source, header_->nominal, header_->estimator, header_->release,
                              sample.first});
        }
        stretches_.add(rows, row, sample.source, {sample.exchange, sample.estimate, std::nullopt});
    }

    Stretches stretches_;
    Recording recording_;
    std::optional<stamp_log::Header> header_;
    std::uint64_t next_number_ = 0;
};

}  // namespace

Recording read_recording(const std::string& path, const StampFileOptions& options,
                         ExchangeSink& sink) {
    Rows rows{LineReader{path, kNamedFile}};
    const bool is_log = std::ranges::any_of(rows.headings(), is_header) ||
                        std::ranges::any_of(rows.sample(), is_header);
    // Just after a rotation, the newest file may still be empty.
    const bool blank = rows.headings().size() <= 1 && rows.sample().empty();
    const auto earlier = is_log || blank ? predecessors_of(path) : std::vector<std::string>{};
    const std::optional<DaemonLog> daemon_log = is_log ? std::nullopt : daemon_log_in(rows);
    if (!is_log && !daemon_log && earlier.empty()) {
        return read_stamp_file(rows, options, sink);
    }
    if (options.period || options.reference_offset) {
        throw std::runtime_error(path +
                                 ": is a log, which has its own period and no reference; "
                                 "leave out --period and --reference-offset");
    }
    if (daemon_log) {
        return read_daemon_log(rows, *daemon_log, sink);
    }
    LogReader reader{sink};
    for (const std::string& file : earlier) {
        Rows rotated{LineReader{file, kRotatedFile}};
        reader.read(rotated);
    }
    reader.read(rows);
    if (!reader.found_exchanges()) {
        throw std::runtime_error(path + ": holds no exchange yet; try when a source has answered");
    }
    return std::move(reader).finish();
}

void ExchangeCheck::admit(const Rows& rows, const Row& row, const Exchange& exchange) {
    const auto refuse_unless = [&](bool sound, std::string_view problem) {
        if (!sound) {
            throw rows.error(row, fmt::format("{}, or put # before the row", problem));
        }
    };
    for (const Timestamp time : {exchange.remote_received, exchange.remote_sent}) {
        refuse_unless(time > from_unix_ns(-MESHCLOCK_MAX_TIME_NS) &&
                          time < from_unix_ns(MESHCLOCK_MAX_TIME_NS),
                      "the far side's time is over 146 years from 1970; correct it");
    }
    refuse_unless(from_log_ || !is_turned_round(exchange),
                  "the reply came before the request left; check the order of the columns");
    refuse_unless(!first_sent_ || last_sent_ < exchange.sent,
                  "the request left no later than the one before; sort the rows");
    first_sent_ = first_sent_.value_or(exchange.sent);
    last_sent_ = exchange.sent;
    for (const Cycles counter : {exchange.sent, exchange.received}) {
        refuse_unless(std::abs(nominal_.between(*first_sent_, counter)) < kMaxSpan,
                      "the counter is over 30 years from its first reading; correct it");
    }
}

}  // namespace meshclock::analysis
