// SPDX-License-Identifier: MIT OR GPL-2.0
#include "cli/table.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>
#include <sstream>
#include <utility>

#include "base/text.hpp"

#include "base/calendar.hpp"

namespace meshclock::cli {
namespace {

bool starts_character(char byte) {
    return (static_cast<unsigned char>(byte) & 0xc0U) != 0x80U;
}

std::size_t width_of(const std::string& text) {
    return std::count_if(text.begin(), text.end(), starts_character);
}

}  // namespace

Table::Table(std::vector<Column> columns) : columns_(std::move(columns)) {
    std::vector<std::string> headings;
    bool any = false;
    for (const Column& column : columns_) {
        headings.push_back(column.heading);
        any = any || !column.heading.empty();
    }
    if (any) {
        add_row(std::move(headings));
    }
}

void Table::add_row(std::vector<std::string> cells) {
    cells.resize(columns_.size());
    for (std::string& cell : cells) {
        cell = printable(cell);
    }
    rows_.push_back(std::move(cells));
}

std::vector<std::size_t> Table::widths() const {
    std::vector<std::size_t> widths(columns_.size());
    for (const auto& row : rows_) {
        for (std::size_t i = 0; i < row.size(); ++i) {
            widths[i] = std::max(widths[i], width_of(row[i]));
        }
    }
    return widths;
}

void Table::fit(std::size_t width) {
    const std::string dots = "...";
    const std::vector<std::size_t> all = widths();
    const std::size_t others = std::accumulate(all.begin() + 1, all.end(), 2 * (all.size() - 1));
    const std::size_t room = std::max(width - std::min(width, others), 2 * dots.size());
    for (auto& row : rows_) {
        if (std::string& cell = row.front(); width_of(cell) > room) {
            // The end tells a pool's members apart.
            while (width_of(cell) + dots.size() > room || !starts_character(cell.front())) {
                cell.erase(0, 1);
            }
            cell.insert(0, dots);
        }
    }
}

std::string wrapped(const std::string& text, std::size_t width) {
    std::istringstream words{printable(text)};
    std::string lines;
    std::string line;
    for (std::string word; words >> word;) {
        if (!line.empty() && width_of(line) + 1 + width_of(word) > width) {
            lines += std::exchange(line, "   ") + '\n';
        }
        line += (line.empty() ? "" : " ") + word;
    }
    return lines + line + '\n';
}

std::string Table::text() const {
    const std::vector<std::size_t> widths = this->widths();
    std::string text;
    for (const auto& row : rows_) {
        std::string line;
        for (std::size_t i = 0; i < row.size(); ++i) {
            const std::string padding(widths[i] - width_of(row[i]), ' ');
            line += columns_[i].align == Align::left ? row[i] + padding : padding + row[i];
            line += "  ";
        }
        line.erase(line.find_last_not_of(' ') + 1);
        text += line + '\n';
    }
    return text;
}

std::string format_time(Timestamp time) {
    return fmt::format("{}.{:09} UTC", format_instant(time),
                       (time - std::chrono::floor<std::chrono::seconds>(time)).count());
}

}  // namespace meshclock::cli
