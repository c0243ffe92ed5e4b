// SPDX-License-Identifier: MIT OR GPL-2.0
#include "analysis/measurements.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>

#include "analysis/rows.hpp"
#include "base/text.hpp"

namespace meshclock::analysis {
namespace {

// Any real link lies far inside these, and the solver's sums of weights stay finite.
constexpr double kLeastVariance = 1e-30;
constexpr double kMostVariance = 1e30;

constexpr std::array<std::string_view, 13> kFields{
    "from", "to",   "t1",   "t2",       "t3",       "t4",       "delta",
    "out",  "back", "sent", "received", "variance", "reference"};
constexpr const char* kForms =
    "from and to, and then delta, or out and back, or sent and received, or t1, t2, t3 and t4";

using Columns = std::map<std::string_view, std::size_t>;

class TableRecord : public Record {
public:
    TableRecord(const Rows& rows, const Row& row, const Columns& columns)
        : rows_(rows), row_(row), columns_(columns) {}

    [[nodiscard]] std::size_t line() const override { return row_.line; }
    [[nodiscard]] bool has(std::string_view field) const override {
        return at(field) < row_.cells.size() && !row_.cells[at(field)].empty();
    }
    [[nodiscard]] std::string text(std::string_view field) const override {
        return rows_.text(row_, at(field), field);
    }
    [[nodiscard]] double number(std::string_view field) const override {
        return rows_.number(row_, at(field), field);
    }
    [[nodiscard]] Duration seconds(std::string_view field) const override {
        return rows_.seconds(row_, at(field), field);
    }

private:
    [[nodiscard]] std::size_t at(std::string_view field) const {
        const auto found = columns_.find(field);
        return found != columns_.end() ? found->second : row_.cells.size();
    }

    const Rows& rows_;
    const Row& row_;
    const Columns& columns_;
};

Columns columns_of(const Rows& rows) {
    Columns columns;
    for (const std::string_view field : kFields) {
        if (const std::optional<std::size_t> column = rows.column(field)) {
            columns[field] = *column;
        }
    }
    if (columns.contains("from") && columns.contains("to")) {
        return columns;
    }
    if (const Row* header = rows.header()) {
        throw rows.error(*header,
                         fmt::format("this is neither a measurement nor a header with {}", kForms));
    }
    // Without a header, only these two widths have a single meaning.
    const Row& first = rows.sample().front();
    if (first.cells.size() == 3) {
        return {{"from", 0}, {"to", 1}, {"delta", 2}};
    }
    if (first.cells.size() == 6) {
        return {{"from", 0}, {"to", 1}, {"t1", 2}, {"t2", 3}, {"t3", 4}, {"t4", 5}};
    }
    throw rows.error(first,
                     fmt::format("cannot tell the columns apart; add a header with {}", kForms));
}

/// Whether the first thing, after any // comments, is an object or a list of objects. A table's
/// title may begin with a bracket too, but no brace follows it.
bool looks_like_json(std::string_view text) {
    for (;;) {
        text.remove_prefix(std::min(text.find_first_not_of("[ \t\n"), text.size()));
        if (!text.starts_with("//")) {
            return text.starts_with('{');
        }
        text.remove_prefix(std::min(text.find('\n'), text.size()));
    }
}

void read_table(std::string text, Measurements& into) {
    Rows rows{LineReader{into.file(), std::move(text)}};
    if (rows.sample().empty()) {
        return;
    }
    const Columns columns = columns_of(rows);
    const Row& widest = rows.header() != nullptr ? *rows.header() : rows.sample().front();
    while (const std::optional<Row> next = rows.next()) {
        const Row& row = *next;
        if (row.cells.size() > widest.cells.size()) {
            throw rows.error(row, fmt::format("there are {} cells, but only {} columns; put quotes "
                                              "around a cell that holds the separator",
                                              row.cells.size(), widest.cells.size()));
        }
        into.add(TableRecord(rows, row, columns));
    }
}

}  // namespace

void Measurements::add(const Record& record) {
    std::optional<Duration> out;
    std::optional<Duration> back;
    if (record.has("t1")) {
        out = difference(record, "t2", "t1");
        back = difference(record, "t4", "t3");
    } else if (record.has("sent")) {
        out = difference(record, "received", "sent");
    } else if (record.has("out")) {
        out = difference(record, "out", "");
        back = difference(record, "back", "");
    } else if (record.has("delta")) {
        out = difference(record, "delta", "");
    } else {
        throw error(record.line(), fmt::format("there is no measurement; give {}", kForms));
    }

    const std::size_t from = node_for(record.text("from"));
    const std::size_t to = node_for(record.text("to"));
    if (from == to) {
        throw error(record.line(), "from and to are the same node; a link joins two");
    }
    const auto [entry, fresh] = link_between_.emplace(std::minmax(from, to), links_.size());
    if (fresh) {
        links_.push_back({.from = from, .to = to, .line = record.line()});
    }
    MeasuredLink& link = links_[entry->second];
    if (link.from != from) {
        std::swap(out, back);
    }
    if (out) {
        link.filter.add_outward(*out);
    }
    if (back) {
        link.filter.add_return(*back);
    }

    if (record.has("variance")) {
        const double variance = record.number("variance");
        if (variance < kLeastVariance || variance > kMostVariance) {
            throw error(record.line(), fmt::format("variance is {}; it must be from {} to {}",
                                                   variance, kLeastVariance, kMostVariance));
        }
        link.variance = std::min(link.variance.value_or(variance), variance);
    }
    if (record.has("reference")) {
        add_reference(record.text("reference"));
    }
}

Duration Measurements::difference(const Record& record, std::string_view later,
                                  std::string_view earlier) const {
    const Duration from = earlier.empty() ? Duration{} : record.seconds(earlier);
    std::int64_t ns = 0;
    if (__builtin_sub_overflow(record.seconds(later).count(), from.count(), &ns) ||
        Duration{ns} > kLargestOffset || Duration{ns} < -kLargestOffset) {
        throw error(record.line(), "the two clocks are over 95 years apart; give times in seconds");
    }
    return Duration{ns};
}

std::size_t Measurements::node_for(const std::string& name) {
    const auto [entry, fresh] = nodes_.emplace(name, names_.size());
    if (fresh) {
        names_.push_back(name);
    }
    return entry->second;
}

std::optional<std::size_t> Measurements::node_named(const std::string& name) const {
    const auto found = nodes_.find(name);
    return found != nodes_.end() ? std::optional(found->second) : std::nullopt;
}

std::runtime_error Measurements::error(std::size_t line, std::string_view problem) const {
    return std::runtime_error(printable(fmt::format("{}:{}: {}", file_, line, problem)));
}

Measurements read_measurements(const std::string& file, std::string text) {
    Measurements measurements(file);
    if (looks_like_json(text)) {
        read_json_measurements(text, measurements);
    } else {
        read_table(std::move(text), measurements);
    }
    if (measurements.links().empty()) {
        throw std::runtime_error(
            fmt::format("{} holds no measurements; each row needs {}", printable(file), kForms));
    }
    return measurements;
}

}  // namespace meshclock::analysis
