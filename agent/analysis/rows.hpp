// SPDX-License-Identifier: MIT OR GPL-2.0
// Tables of numbers, as people and spreadsheets write them. Cells may be quoted, and parted by
// blanks, tabs, commas, semicolons or pipes. Comments, blank rows and rules are passed over, and
// titles and a header are set aside. Every other line is a row, for the caller to take or refuse.
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>
#include <vector>

#include "analysis/decimal.hpp"
#include "base/units.hpp"
#include "host/process/text_file.hpp"

namespace meshclock::analysis {

struct Row {
    std::size_t line = 0;            ///< From 1.
    std::vector<std::string> cells;  ///< Trimmed and unquoted; empty ones at the end are dropped.
};

/// The start of the table decides how all of it is read, and only that start is held in memory.
class Rows {
public:
    /// The power of ten that turns seconds into nanoseconds.
    static constexpr int kSeconds = 9;

    explicit Rows(LineReader lines);

    [[nodiscard]] const std::string& name() const { return lines_.name(); }
    /// The first rows of data. next() gives them too.
    [[nodiscard]] const std::vector<Row>& sample() const { return sample_; }
    /// Each row of data in turn.
    std::optional<Row> next();
    /// The titles and the header: what comes before the first row of data.
    [[nodiscard]] const std::vector<Row>& headings() const { return headings_; }
    /// The last heading that has no number and is at least as wide as the first row, or null.
    [[nodiscard]] const Row* header() const;
    /// Where the header has this lower-case name. Its case is ignored, and " " or "-" matches "_".
    [[nodiscard]] std::optional<std::size_t> column(std::string_view name) const;

    /// "NAME:LINE: problem", to be thrown.
    [[nodiscard]] std::runtime_error error(const Row& row, std::string_view problem) const;

    // Each reads one cell, counted from 0, and throws if it is missing or of another kind.
    // `what` names the cell in that message.
    [[nodiscard]] const std::string& text(const Row& row, std::size_t column,
                                          std::string_view what) const;
    [[nodiscard]] double number(const Row& row, std::size_t column, std::string_view what) const;
    /// Exact to the nanosecond. The cell is in seconds, or in units of 10^`power` nanoseconds.
    [[nodiscard]] Duration seconds(const Row& row, std::size_t column, std::string_view what,
                                   int power = kSeconds) const;
    /// Likewise, as the reading of a counter of nanoseconds.
    [[nodiscard]] Cycles nanoseconds(const Row& row, std::size_t column, std::string_view what,
                                     int power) const;
    [[nodiscard]] Cycles counter(const Row& row, std::size_t column, std::string_view what) const;

private:
    std::optional<Row> read_row();
    void fill_sample();
    [[nodiscard]] Decimal decimal(const Row& row, std::size_t column, std::string_view what) const;
    /// Refuses a number such as 1.8E+18, as a spreadsheet shortens it.
    [[nodiscard]] Decimal unshortened(const Row& row, std::size_t column,
                                      std::string_view what) const;
    [[nodiscard]] std::runtime_error cell_error(const Row& row, std::size_t column,
                                                std::string_view what,
                                                std::string_view problem) const;

    LineReader lines_;
    char separator_ = 0;
    std::vector<Row> headings_;
    std::vector<Row> sample_;
    std::size_t bytes_read_ = 0;
    std::size_t given_ = 0;  ///< Of the sample's rows.
    bool decimal_comma_ = false;
};

}  // namespace meshclock::analysis
