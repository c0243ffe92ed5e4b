// SPDX-License-Identifier: MIT OR GPL-2.0
#include "analysis/stamp_columns.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cctype>

#include "analysis/statistics.hpp"
#include "base/quoted.hpp"

namespace meshclock::analysis {
namespace {

// The order of the columns where no header names them.
enum Role { sent, remote_received, remote_sent, received, reference, roles };
constexpr std::size_t kMostUnnamed = 6;
constexpr std::size_t kLongestUnit = 40;

constexpr std::string_view kRoleNames[roles][3] = {{"ta", "t1", "sent"},
                                                   {"tb", "t2", "remote_received"},
                                                   {"te", "t3", "remote_sent"},
                                                   {"tf", "t4", "received"},
                                                   {"tg", "ref", "reference"}};

struct Unit {
    std::string_view names;  ///< Each between spaces.
    std::optional<int> to_nanoseconds;
};

constexpr Unit kUnits[] = {{" s sec secs second seconds ", Rows::kSeconds},
                           {" ms msec millis milliseconds ", 6},
                           {" us \u00b5s \u03bcs usec micros microseconds ", 3},
                           {" ns nsec nanos nanoseconds ", 0},
                           {" ps picoseconds ", -3},
                           {" cycles ticks count counts counter tsc ", std::nullopt}};

const Unit* unit_named(const std::string& name) {
    const auto* found = std::ranges::find_if(kUnits, [&name](const Unit& unit) {
        return unit.names.find(' ' + name + ' ') != std::string_view::npos;
    });
    return found != std::end(kUnits) ? found : nullptr;
}

/// One cell of the header, in lower case and with "_" between its words.
struct Label {
    std::string name;
    std::string unit;
};

std::string plain_words(std::string_view text) {
    std::string words;
    for (const unsigned char c : text) {
        const bool parts = c == ' ' || c == '-' || c == '/' || c == '_';
        if (!parts || (!words.empty() && !words.ends_with('_'))) {
            words += parts ? '_' : static_cast<char>(std::tolower(c));
        }
    }
    return words.substr(0, words.find_last_not_of('_') + 1);
}

/// Takes "t1[ns]", "t1 (ms)", "t1_us" and "t1/s". Without brackets only a known unit is split off.
Label label_of(std::string_view cell) {
    if (const auto open = cell.find_first_of("[("); open != std::string_view::npos) {
        const std::string_view rest = cell.substr(open + 1);
        return {plain_words(cell.substr(0, open)),
                plain_words(rest.substr(0, rest.find_first_of("])")))};
    }
    const std::string words = plain_words(cell);
    const auto last = words.rfind('_');
    if (last != std::string::npos && unit_named(words.substr(last + 1)) != nullptr) {
        return {words.substr(0, last), words.substr(last + 1)};
    }
    return {words, ""};
}

std::vector<Label> labels_in(const Row& row) {
    std::vector<Label> labels;
    for (const std::string& cell : row.cells) {
        const Label label = label_of(cell);
        // Where blanks part the cells, "t1 (ms)" is two of them.
        if (label.name.empty() && !label.unit.empty() && !labels.empty() &&
            labels.back().unit.empty()) {
            labels.back().unit = label.unit;
        } else {
            labels.push_back(label);
        }
    }
    return labels;
}

struct Found {
    std::size_t index;
    std::string unit;
};
using Columns = std::array<std::optional<Found>, roles>;

std::optional<Found> find_role(const std::vector<Label>& labels, Role role) {
    // A bare name comes first, since "sent_count" may be some other column beside "sent".
    for (const bool bare : {true, false}) {
        for (const std::string_view name : kRoleNames[role]) {
            const auto label = std::ranges::find_if(labels, [&](const Label& each) {
                return each.name == name && each.unit.empty() == bare;
            });
            if (label != labels.end()) {
                return Found{static_cast<std::size_t>(label - labels.begin()), label->unit};
            }
        }
    }
    // What follows the name of a column that must be there can only be an unknown unit.
    for (std::size_t i = 0; role != reference && i < labels.size(); ++i) {
        for (const std::string_view name : kRoleNames[role]) {
            if (labels[i].name.starts_with(std::string{name} + '_')) {
                return Found{i, labels[i].unit.empty() ? labels[i].name.substr(name.size() + 1)
                                                       : labels[i].unit};
            }
        }
    }
    return std::nullopt;
}

std::optional<Columns> named_columns(const std::vector<Label>& labels) {
    Columns columns;
    for (const Role role : {sent, remote_received, remote_sent, received, reference}) {
        columns[role] = find_role(labels, role);
        if (!columns[role] && role != reference) {
            return std::nullopt;
        }
    }
    return columns;
}

/// The units may have a row of their own, under the names.
std::vector<Label> labels_of(const Rows& rows) {
    const std::vector<Row>& headings = rows.headings();
    if (headings.size() >= 2) {
        std::vector<Label> labels = labels_in(headings[headings.size() - 2]);
        const std::vector<std::string>& under = headings.back().cells;
        bool has_unit = false;
        for (std::size_t i = 0; i < std::min(labels.size(), under.size()); ++i) {
            const Label label = label_of(under[i]);
            const std::string& unit = label.name.empty() ? label.unit : label.name;
            has_unit = has_unit || unit_named(unit) != nullptr;
            labels[i].unit = labels[i].unit.empty() ? unit : labels[i].unit;
        }
        if (has_unit && named_columns(labels)) {
            return labels;
        }
    }
    return rows.header() != nullptr ? labels_in(*rows.header()) : std::vector<Label>{};
}

/// That of most rows, so that the odd one is blamed.
std::size_t usual_width(const Rows& rows) {
    std::vector<double> widths;
    for (const Row& row : rows.sample()) {
        widths.push_back(static_cast<double>(row.cells.size()));
    }
    return std::clamp<std::size_t>(static_cast<std::size_t>(quantile(widths, 0.5)), reference,
                                   kMostUnnamed);
}

/// A header with other names still gives the units, if it has a cell for each column.
Columns columns_in_order(const std::vector<Label>& labels, std::size_t width) {
    Columns columns;
    for (std::size_t i = 0; i < std::min(width, columns.size()); ++i) {
        columns[i] = Found{i, labels.size() == width ? labels[i].unit : ""};
    }
    return columns;
}

/// One stray fraction does not count, so that its row is blamed.
bool have_fractions(const Rows& rows, std::size_t first, std::size_t second) {
    std::size_t fractions = 0;
    for (const Row& row : rows.sample()) {
        for (const std::size_t column : {first, second}) {
            const auto number =
                column < row.cells.size() ? Decimal::parse(row.cells[column]) : std::nullopt;
            fractions += number && !number->is_whole() ? 1 : 0;
        }
    }
    return 2 * fractions > rows.sample().size();
}

StampColumn with_unit(const Rows& rows, const Found& found, std::optional<int> otherwise) {
    if (found.unit.empty()) {
        return {found.index, otherwise};
    }
    const Unit* unit = unit_named(found.unit);
    if (unit == nullptr) {
        throw rows.error(
            *rows.header(),
            fmt::format("the unit {} of column {} is unknown; use s, ms, us, ns or "
                        "ps, or cycles for a local counter",
                        in_quotes(found.unit.substr(0, kLongestUnit)), found.index + 1));
    }
    return {found.index, unit->to_nanoseconds};
}

StampColumn time_column(const Rows& rows, const Found& found) {
    const StampColumn column = with_unit(rows, found, Rows::kSeconds);
    if (!column.to_nanoseconds) {
        throw rows.error(rows.headings().back(),
                         fmt::format("column {} is in {}, but only t1 and t4 can be a counter's; "
                                     "give it in s, ms, us or ns",
                                     found.index + 1, found.unit));
    }
    return column;
}

}  // namespace

bool names_the_stamps(const Rows& rows) {
    return named_columns(labels_of(rows)).has_value();
}

StampLayout stamp_layout_of(const Rows& rows) {
    const std::vector<Label> labels = labels_of(rows);
    const std::optional<Columns> named = named_columns(labels);
    const auto width = named ? std::nullopt : std::optional{usual_width(rows)};
    const Columns columns = named ? *named : columns_in_order(labels, *width);
    const auto local = have_fractions(rows, columns[sent]->index, columns[received]->index)
                           ? std::optional{Rows::kSeconds}
                           : std::nullopt;
    const StampLayout layout{
        .sent = with_unit(rows, *columns[sent], local),
        .remote_received = time_column(rows, *columns[remote_received]),
        .remote_sent = time_column(rows, *columns[remote_sent]),
        .received = with_unit(rows, *columns[received], local),
        .reference = columns[reference] ? std::optional{time_column(rows, *columns[reference])}
                                        : std::nullopt,
        .width = width};
    if (layout.sent.to_nanoseconds.has_value() != layout.received.to_nanoseconds.has_value()) {
        throw rows.error(rows.headings().back(),
                         "only one of t1 and t4 has a unit of time; give both of them one");
    }
    return layout;
}

}  // namespace meshclock::analysis
