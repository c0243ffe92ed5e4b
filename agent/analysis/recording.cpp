// SPDX-License-Identifier: MIT OR GPL-2.0
#include "analysis/recording.hpp"

#include <fmt/core.h>
#include <meshclock/formula.h>

#include <algorithm>
#include <charconv>
#include <filesystem>
#include <map>

#include "base/text.hpp"
#include "link/stamp_log.hpp"

namespace meshclock::analysis {
namespace {

// Seconds. Estimators hold a span in nanoseconds, which overflow at 292 years.
constexpr double kMaxSpan = 1e9;

bool is_header(const Row& row) {
    return row.cells.front() == stamp_log::kMagic;
}

/// A log's headers pass for titles, and so may the wreck of a line between them.
std::vector<const Row*> log_lines(const Rows& rows) {
    std::vector<const Row*> lines;
    for (const Row& row : rows.headings()) {
        if (!lines.empty() || is_header(row)) {
            lines.push_back(&row);
        }
    }
    for (const Row& row : rows.data()) {
        lines.push_back(&row);
    }
    return lines;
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
    void read(const Rows& rows) {
        recording_.files.push_back(rows.name());
        const std::vector<const Row*> lines = log_lines(rows);
        for (std::size_t i = 0; i < lines.size(); ++i) {
            const Row& row = *lines[i];
            // Only where an agent stopped writing.
            if ((i + 1 == lines.size() || is_header(*lines[i + 1])) &&
                stamp_log::is_cut_short(row.cells)) {
                warn(rows, row, "the line is cut short, and is left out");
                continue;
            }
            try {
                is_header(row) ? take_header(rows, row) : take_entry(rows, row);
            } catch (const std::invalid_argument& problem) {
                throw rows.error(row, printable(problem.what()));
            }
        }
    }

    Recording finish() && { return std::move(recording_); }

private:
    void warn(const Rows& rows, const Row& row, std::string_view text) {
        recording_.warnings.emplace_back(rows.error(row, text).what());
    }

    void take_header(const Rows& rows, const Row& row) {
        const stamp_log::Header header = stamp_log::parse_header(row.cells);
        if (!is_plausible(header.nominal)) {
            throw rows.error(row, "no counter has this nominal period; restore the header");
        }
        if (header_ && stamp_log::format(header) != stamp_log::format(*header_)) {
            open_.clear();
        }
        header_ = header;
    }

    void take_entry(const Rows& rows, const Row& row) {
        if (!header_) {
            throw rows.error(row, "no log header comes before this row; move the file away");
        }
        const auto [number, sample] = stamp_log::parse_entry(row.cells);
        if (number != next_number_) {
            open_.clear();
        }
        if (number != next_number_ && number != 0) {
            warn(rows, row,
                 next_number_ == 0
                     ? fmt::format("the first {} exchanges have been rotated away, so links that "
                                   "began before here cannot be compared with the log",
                                   number)
                     : "exchanges are missing before this row, so links that carry on here cannot "
                       "be compared with the log");
        }
        next_number_ = number + 1;

        std::vector<Stretch>& stretches = recording_.stretches;
        if (sample.first || !open_.contains(sample.source)) {
            open_[sample.source] = stretches.size();
            stretches.push_back({sample.source,
                                 header_->nominal,
                                 header_->estimator,
                                 header_->release,
                                 sample.first,
                                 {}});
        }
        Stretch& stretch = stretches[open_[sample.source]];
        check_exchange(rows, row, sample.exchange, stretch);
        stretch.exchanges.push_back({sample.exchange, sample.estimate, std::nullopt});
    }

    Recording recording_;
    std::optional<stamp_log::Header> header_;
    std::uint64_t next_number_ = 0;
    std::map<std::string, std::size_t> open_;  ///< By source: the stretch that its next row joins.
};

}  // namespace

Recording read_recording(const std::string& path, const StampFileOptions& options) {
    const Rows rows{path, read_text(path)};
    const bool is_log = std::ranges::any_of(rows.headings(), is_header) ||
                        std::ranges::any_of(rows.data(), is_header);
    // Just after a rotation, the newest file may still be empty.
    const bool blank = rows.headings().size() <= 1 && rows.data().empty();
    const auto earlier = is_log || blank ? predecessors_of(path) : std::vector<std::string>{};
    if (!is_log && earlier.empty()) {
        return read_stamp_file(rows, options);
    }
    if (options.period || options.reference_offset) {
        throw std::runtime_error(path +
                                 ": is a stamp log, which has its own period and no reference; "
                                 "leave out --period and --reference-offset");
    }
    LogReader reader;
    for (const std::string& file : earlier) {
        reader.read({file, read_text(file)});
    }
    reader.read(rows);
    Recording recording = std::move(reader).finish();
    if (recording.stretches.empty()) {
        throw std::runtime_error(path + ": holds no exchange yet; try when a source has answered");
    }
    return recording;
}

void check_exchange(const Rows& rows, const Row& row, const Exchange& exchange,
                    const Stretch& stretch) {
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
    const bool from_log = !stretch.release.empty();
    refuse_unless(from_log || !is_turned_round(exchange),
                  "the reply came before the request left; check the order of the columns");
    const bool first = stretch.exchanges.empty();
    refuse_unless(first || stretch.exchanges.back().exchange.sent < exchange.sent,
                  "the request left no later than the one before; sort the rows");
    const Cycles start = first ? exchange.sent : stretch.exchanges.front().exchange.sent;
    for (const Cycles counter : {exchange.sent, exchange.received}) {
        refuse_unless(std::abs(stretch.nominal.between(start, counter)) < kMaxSpan,
                      "the counter is over 30 years from its first reading; correct it");
    }
}

}  // namespace meshclock::analysis
