// SPDX-License-Identifier: MIT OR GPL-2.0
#include "clock/leap_list.hpp"

#include <fmt/format.h>

#include <charconv>
#include <stdexcept>
#include <string>

#include "base/calendar.hpp"

namespace meshclock {
namespace {

constexpr std::int64_t kSecondsFrom1900To1970 = 2'208'988'800;

std::string_view trimmed(std::string_view text) {
    return text.substr(std::min(text.find_first_not_of(" \t"), text.size()));
}

/// Takes the next word off `line`, and gives its value if it is a whole number.
std::optional<std::int64_t> take_number(std::string_view& line) {
    line = trimmed(line);
    const std::string_view word = line.substr(0, line.find_first_of(" \t#"));
    line.remove_prefix(word.size());
    std::int64_t value = 0;
    const auto [end, error] = std::from_chars(word.begin(), word.end(), value);
    return error == std::errc{} && end == word.end() ? std::optional{value} : std::nullopt;
}

Timestamp take_time(std::string_view& line) {
    const std::int64_t since_1900 = take_number(line).value_or(0);
    if (since_1900 < kSecondsFrom1900To1970 ||
        since_1900 - kSecondsFrom1900To1970 >= Duration{MESHCLOCK_MAX_TIME_NS} / 1s) {
        throw std::runtime_error("has no time in seconds since 1900");
    }
    return Timestamp{(since_1900 - kSecondsFrom1900To1970) * 1s};
}

std::string_view take_line(std::string_view& text) {
    const std::string_view line = text.substr(0, text.find_first_of("\r\n"));
    text.remove_prefix(line.size());
    text.remove_prefix(text.starts_with("\r\n") ? 2 : std::min<std::size_t>(text.size(), 1));
    return trimmed(line);
}

/// Whether the line starts with a mark such as "#h", and is not a comment such as "#hash".
bool take_mark(std::string_view& line, std::string_view mark) {
    if (!line.starts_with(mark) || line.find_first_of(" \t") != mark.size()) {
        return false;
    }
    line.remove_prefix(mark.size());
    return true;
}

}  // namespace

std::string format_date(Timestamp utc) {
    const std::string instant = format_instant(utc);
    return instant.substr(0, instant.find(' '));
}

LeapList::LeapList(std::string_view text) {
    bool ended = false;
    for (int number = 1; !text.empty(); ++number) {
        std::string_view line = take_line(text);
        try {
            if (take_mark(line, "#@")) {
                expiry_ = take_time(line);
            } else if (take_mark(line, "#h")) {
                ended = true;
            } else if (!line.empty() && line.front() != '#') {
                add_entry(line);
            }
        } catch (const std::runtime_error& error) {
            throw std::runtime_error("line " + std::to_string(number) + " " + error.what());
        }
    }
    // The expiry comes first and the hash last: a list cut short would give an old offset.
    if (!ended || entries_.empty() || expiry_ <= entries_.back().from) {
        throw std::runtime_error("it lacks its leap seconds, its expiry (#@) or its end (#h)");
    }
}

void LeapList::add_entry(std::string_view line) {
    const Timestamp from = take_time(line);
    const std::int64_t offset = take_number(line).value_or(0);
    if (from.time_since_epoch() % 24h != 0s) {
        throw std::runtime_error("has a time that is not a midnight");
    }
    if (!plausible_tai_offset(offset)) {
        throw std::runtime_error("has no plausible offset");
    }
    if (!entries_.empty() &&
        (from <= entries_.back().from || std::abs(offset - entries_.back().offset) != 1)) {
        throw std::runtime_error("is not the leap second after the one before it");
    }
    entries_.push_back({from, static_cast<int>(offset)});
}

std::vector<LeapList::Entry>::const_iterator LeapList::first_after(Timestamp utc) const {
    return std::ranges::upper_bound(entries_, utc, {}, &Entry::from);
}

std::optional<Duration> LeapList::offset_at(Timestamp utc) const {
    const auto next = first_after(utc);
    if (next == entries_.begin() || utc >= expiry_) {
        return std::nullopt;
    }
    return std::prev(next)->offset * 1s;
}

std::optional<Leap> LeapList::next_after(Timestamp utc) const {
    const auto next = std::max(first_after(utc), entries_.begin() + 1);
    if (next == entries_.end()) {
        return std::nullopt;
    }
    return Leap{next->from, next->offset - std::prev(next)->offset};
}

}  // namespace meshclock
