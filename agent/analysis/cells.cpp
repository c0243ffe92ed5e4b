// SPDX-License-Identifier: MIT OR GPL-2.0
#include "analysis/cells.hpp"

#include <algorithm>
#include <array>

#include "analysis/decimal.hpp"

namespace meshclock::analysis {
namespace {

constexpr std::string_view kNoBreakSpace = "\u00a0";

/// The length of the blank at the front of `text`, unless that blank is the separator.
std::size_t padding(std::string_view text, char separator) {
    if (text.starts_with(' ') || (text.starts_with('\t') && separator != '\t')) {
        return 1;
    }
    return text.starts_with(kNoBreakSpace) ? kNoBreakSpace.size() : 0;
}

void skip_padding(std::string_view& text, char separator) {
    while (const std::size_t size = padding(text, separator)) {
        text.remove_prefix(size);
    }
}

/// Takes a quoted string from the front, if a whole one is there. A doubled quote stands for one.
std::string take_quoted(std::string_view& text) {
    std::string cell;
    for (std::size_t i = 1; text.starts_with('"') && i < text.size(); ++i) {
        if (text[i] == '"' && !text.substr(++i).starts_with('"')) {
            text.remove_prefix(i);
            return cell;
        }
        cell += text[i];
    }
    return {};
}

/// A "#" starts a comment in mid-line only between blanks, so that "rack #2" is a name.
bool at_comment(std::string_view text) {
    return text == "#" || text.starts_with("# ");
}

/// Takes one cell and the separator after it.
std::string take_cell(std::string_view& text, char separator) {
    std::string cell = take_quoted(text);
    while (!text.empty() && text.front() != separator) {
        const std::string_view before = text;
        skip_padding(text, separator);
        if (text.size() == before.size()) {
            cell += text.front();
            text.remove_prefix(1);
        } else if (separator == kBlanks || at_comment(text)) {
            return cell;
        } else if (!text.empty() && text.front() != separator) {
            cell += before.substr(0, before.size() - text.size());
        }
    }
    text.remove_prefix(text.empty() ? 0 : 1);
    return cell;
}

/// What a spreadsheet writes for a formula that failed must not pass for a comment.
bool starts_with_error(std::string_view line) {
    constexpr std::string_view kErrors[] = {"#DIV/0!", "#N/A",  "#NAME?", "#NULL!",
                                            "#NUM!",   "#REF!", "#VALUE!"};
    return std::ranges::any_of(kErrors,
                               [line](std::string_view error) { return line.starts_with(error); });
}

bool is_rule(const std::string& cell) {
    return cell.empty() ||
           (cell.size() > 1 && cell.find_first_not_of("-=:+|,; ") == std::string::npos);
}

bool is_number(const std::string& word) {
    return Decimal::parse(word).has_value();
}

/// Cutting "1,5 2,5" at its commas leaves such a cell.
bool holds_several_numbers(const std::string& cell) {
    const std::vector<std::string> words = split_cells(cell, kBlanks);
    return words.size() > 1 && std::ranges::all_of(words, is_number);
}

/// 1 if the separator parts this line of data, -1 if blanks do, and 0 if it is no line of data.
int vote(std::string_view line, char separator) {
    const std::vector<std::string> cells = split_cells(line, separator);
    if (cells.size() > 1 && std::ranges::none_of(cells, holds_several_numbers)) {
        return line.find_first_of("0123456789") == std::string_view::npos ? 0 : 1;
    }
    return std::ranges::count_if(split_cells(line, kBlanks), is_number) > 1 ? -1 : 0;
}

}  // namespace

std::vector<std::string> split_cells(std::string_view line, char separator) {
    std::vector<std::string> cells;
    skip_padding(line, separator);
    if ((line.starts_with('#') && !starts_with_error(line)) || line.starts_with("//") ||
        line.starts_with("```")) {
        return cells;
    }
    if (separator == '|' && line.starts_with('|')) {
        line.remove_prefix(1);
    }
    for (skip_padding(line, separator); !line.empty() && !at_comment(line);
         skip_padding(line, separator)) {
        cells.push_back(take_cell(line, separator));
    }
    while (!cells.empty() && cells.back().empty()) {
        cells.pop_back();
    }
    if (std::ranges::all_of(cells, is_rule)) {
        cells.clear();
    }
    return cells;
}

char find_separator(std::span<const std::string_view> lines) {
    // The comma is last, because it may be a decimal mark beside any of the others.
    constexpr std::array kSeparators{';', '|', '\t', ','};
    std::array<int, kSeparators.size()> votes{};
    for (std::size_t i = 0; i < kSeparators.size(); ++i) {
        for (const std::string_view line : lines) {
            votes[i] += vote(line, kSeparators[i]);
        }
    }
    for (std::size_t i = 0; i < kSeparators.size(); ++i) {
        if (votes[i] > 0 && 2 * votes[i] > std::ranges::max(votes)) {
            return kSeparators[i];
        }
    }
    return kBlanks;
}

}  // namespace meshclock::analysis
