// SPDX-License-Identifier: MIT OR GPL-2.0
#include "analysis/rows.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cctype>
#include <limits>
#include <span>

#include "analysis/cells.hpp"

namespace meshclock::analysis {
namespace {

// How many rows decide the separator, the decimal mark and the usual shape of a row.
constexpr std::size_t kSampleSize = 200;
// Fewer do if they are this long together.
constexpr std::size_t kSampleBytes = 1 << 20;
constexpr std::size_t kMaxQuoted = 40;
constexpr std::string_view kCheckUnit =
    "which is over 292 years; give it in seconds, or name its unit in a header, as in t2[ns]";

std::size_t numbers_in(const Row& row) {
    return std::ranges::count_if(
        row.cells, [](const std::string& cell) { return Decimal::parse(cell).has_value(); });
}

/// Such as a row of grouped digits, or one whose quote is closed only on the next line.
bool is_spoilt_data(const Row& row) {
    const auto starts_with_digit = [](const std::string& cell) {
        return !cell.empty() && std::isdigit(static_cast<unsigned char>(cell.front())) != 0;
    };
    return row.cells.back().starts_with('"') ||
           (row.cells.size() > 2 && std::ranges::all_of(row.cells, starts_with_digit));
}

/// A first row with a mistake in it must not pass for a title, so a heading has to differ clearly
/// from the row that is richest in numbers.
std::size_t count_headings(std::span<const Row> rows, char separator) {
    if (rows.empty()) {
        return 0;
    }
    const Row& model = *std::ranges::max_element(rows, {}, numbers_in);
    bool after_header = false;
    for (std::size_t i = 0; i < rows.size(); ++i) {
        const std::size_t width = rows[i].cells.size();
        const std::size_t numbers = numbers_in(rows[i]);
        const bool same_width = width == model.cells.size();
        // Blanks cut a title into words, some of which may be numbers.
        const bool like_data =
            separator == kBlanks
                ? 2 * numbers > width || (same_width && 2 * numbers >= numbers_in(model))
                : same_width || after_header || 2 * numbers > width ||
                      2 * width > model.cells.size() + 1;
        if ((numbers > 0 && like_data) || is_spoilt_data(rows[i])) {
            return i;
        }
        after_header = after_header || same_width;
    }
    return rows.size();
}

/// "1,234" alone proves nothing, unless semicolons part the cells: it may be a thousand and more.
bool uses_decimal_comma(std::span<const Row> rows, char separator) {
    bool proven = separator == ';';
    for (const Row& row : rows) {
        for (const std::string& cell : row.cells) {
            const Decimal number = Decimal::parse(cell).value_or(Decimal{});
            if (number.mark == '.') {
                return false;
            }
            proven = proven ||
                     (number.mark == ',' && (number.exponent != -3 || number.digits.size() > 6 ||
                                             number.digits.starts_with('0')));
        }
    }
    return proven;
}

}  // namespace

Rows::Rows(LineReader lines) : lines_(std::move(lines)) {
    std::vector<std::string> texts;
    std::vector<std::size_t> numbers;
    while (texts.size() < kSampleSize && bytes_read_ < kSampleBytes) {
        const std::optional<std::string_view> line = lines_.next();
        if (!line) {
            break;
        }
        if (!split_cells(*line, kBlanks).empty()) {
            texts.emplace_back(*line);
            numbers.push_back(lines_.number());
            bytes_read_ += line->size();
        }
    }
    separator_ = find_separator(std::vector<std::string_view>{texts.begin(), texts.end()});
    for (std::size_t i = 0; i < texts.size(); ++i) {
        if (auto cells = split_cells(texts[i], separator_); !cells.empty()) {
            sample_.push_back({numbers[i], std::move(cells)});
        }
    }
    fill_sample();
    const auto first = sample_.begin() + std::ptrdiff_t(count_headings(sample_, separator_));
    headings_.assign(sample_.begin(), first);
    sample_.erase(sample_.begin(), first);
    fill_sample();
    decimal_comma_ = uses_decimal_comma(sample_, separator_);
}

void Rows::fill_sample() {
    while (sample_.empty() || (sample_.size() < kSampleSize && bytes_read_ < kSampleBytes)) {
        std::optional<Row> row = read_row();
        if (!row) {
            return;
        }
        sample_.push_back(std::move(*row));
    }
}

std::optional<Row> Rows::read_row() {
    while (const std::optional<std::string_view> line = lines_.next()) {
        if (auto cells = split_cells(*line, separator_); !cells.empty()) {
            bytes_read_ += line->size();
            return Row{lines_.number(), std::move(cells)};
        }
    }
    return std::nullopt;
}

std::optional<Row> Rows::next() {
    return given_ < sample_.size() ? sample_[given_++] : read_row();
}

const Row* Rows::header() const {
    const std::size_t width = sample_.empty() ? 1 : sample_.front().cells.size();
    const auto found = std::find_if(headings_.rbegin(), headings_.rend(), [width](const Row& row) {
        return row.cells.size() >= width && numbers_in(row) == 0;
    });
    return found == headings_.rend() ? nullptr : &*found;
}

std::optional<std::size_t> Rows::column(std::string_view name) const {
    const auto plain = [](unsigned char c) { return c == ' ' || c == '-' ? '_' : std::tolower(c); };
    const Row* names = header();
    for (std::size_t i = 0; names != nullptr && i < names->cells.size(); ++i) {
        if (std::ranges::equal(names->cells[i], name, {}, plain)) {
            return i;
        }
    }
    return std::nullopt;
}

std::runtime_error Rows::error(const Row& row, std::string_view problem) const {
    return std::runtime_error(fmt::format("{}:{}: {}", name(), row.line, problem));
}

std::runtime_error Rows::cell_error(const Row& row, std::size_t column, std::string_view what,
                                    std::string_view problem) const {
    std::string cell = row.cells[column].substr(0, kMaxQuoted);
    std::ranges::replace_if(
        cell, [](unsigned char c) { return std::isprint(c) == 0; }, '?');
    return error(row, fmt::format("{} (column {}) is \"{}\", {}", what, column + 1, cell, problem));
}

const std::string& Rows::text(const Row& row, std::size_t column, std::string_view what) const {
    if (column >= row.cells.size() || row.cells[column].empty()) {
        throw error(row, fmt::format("{} (column {}) is missing; complete the row, or put # "
                                     "before it",
                                     what, column + 1));
    }
    return row.cells[column];
}

Decimal Rows::decimal(const Row& row, std::size_t column, std::string_view what) const {
    const std::optional<Decimal> number = Decimal::parse(text(row, column, what));
    if (!number) {
        throw cell_error(row, column, what,
                         "which is not a plain number; correct it, or put # before the row");
    }
    if (number->mark == (decimal_comma_ ? '.' : ',')) {
        throw cell_error(row, column, what,
                         "which may be a fraction or thousands; write decimal points throughout, "
                         "and do not group digits");
    }
    return *number;
}

double Rows::number(const Row& row, std::size_t column, std::string_view what) const {
    if (const std::optional<double> value = decimal(row, column, what).to_double()) {
        return *value;
    }
    throw cell_error(row, column, what, "which is out of range; check its unit");
}

Decimal Rows::unshortened(const Row& row, std::size_t column, std::string_view what) const {
    Decimal number = decimal(row, column, what);
    if (number.exponent > 0) {
        throw cell_error(row, column, what, "which has lost its last digits; export it in full");
    }
    return number;
}

Duration Rows::seconds(const Row& row, std::size_t column, std::string_view what, int power) const {
    const Decimal number = decimal(row, column, what);
    const std::optional<std::uint64_t> ns = number.scaled(power);
    if (!ns || *ns > std::numeric_limits<std::int64_t>::max()) {
        throw cell_error(row, column, what, kCheckUnit);
    }
    const Duration magnitude{static_cast<std::int64_t>(*ns)};
    return number.negative ? -magnitude : magnitude;
}

Cycles Rows::nanoseconds(const Row& row, std::size_t column, std::string_view what,
                         int power) const {
    const Decimal number = unshortened(row, column, what);
    const std::optional<std::uint64_t> ns = number.scaled(power);
    if (!ns) {
        throw cell_error(row, column, what, kCheckUnit);
    }
    return {number.negative ? -*ns : *ns};
}

Cycles Rows::counter(const Row& row, std::size_t column, std::string_view what) const {
    const Decimal number = unshortened(row, column, what);
    const std::optional<std::uint64_t> count = number.scaled(0);
    if (!count || number.negative || !number.is_whole()) {
        throw cell_error(row, column, what,
                         "which no 64-bit counter reads; check the order of the columns");
    }
    return {*count};
}

}  // namespace meshclock::analysis
