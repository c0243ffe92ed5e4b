// SPDX-License-Identifier: MIT OR GPL-2.0
// Output for people: aligned tables, and quantities with their units.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "base/text.hpp"
#include "base/units.hpp"

namespace meshclock::cli {

enum class Align : std::uint8_t { left, right };

struct Column {
    std::string heading;
    Align align = Align::left;
};

class Table {
public:
    /// Where every heading is empty, there is no heading line.
    explicit Table(std::vector<Column> columns);

    /// Two columns with no headings, for names and their values.
    static Table of_fields() { return Table{{Column{}, Column{}}}; }

    /// The cells are made printable. Missing ones are blank.
    void add_row(std::vector<std::string> cells);

    /// Cuts the longest cells of the first column short, so that the lines are no wider than this.
    void fit(std::size_t width);

    /// Every line, each ending in a newline.
    [[nodiscard]] std::string text() const;

private:
    [[nodiscard]] std::vector<std::size_t> widths() const;

    std::vector<Column> columns_;
    std::vector<std::vector<std::string>> rows_;
};

/// Printable lines of at most `width`, unless a word is longer. All but the first are indented.
std::string wrapped(const std::string& text, std::size_t width);

/// "2010-01-01 00:00:00.000000000 UTC".
std::string format_time(Timestamp time);

}  // namespace meshclock::cli
