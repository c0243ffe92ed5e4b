// SPDX-License-Identifier: MIT OR GPL-2.0
#include "history/line_format.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <charconv>
#include <utility>

#include "base/text.hpp"

namespace meshclock::history {
namespace {

using std::chrono::milliseconds;

constexpr std::size_t kLongestText = 256;
// It ends a line, so that one which is cut short cannot pass for a whole one.
constexpr std::string_view kEnd = "\t.";
// With these, no sum of the values in a history can overflow.
constexpr std::int64_t kLatestMs = 7'000'000'000'000;
constexpr std::int64_t kLongestMs = 86'400'000;

/// printable(), and cut between two characters.
std::string field_of(std::string_view text) {
    std::string field = printable(text.substr(0, kLongestText + 4));
    std::size_t size = std::min(field.size(), kLongestText);
    while (size < field.size() && (static_cast<unsigned char>(field[size]) & 0xc0U) == 0x80U) {
        --size;
    }
    field.resize(size);
    return field;
}

std::int64_t ms_of(Timestamp time) {
    return std::clamp<std::int64_t>(
        std::chrono::floor<milliseconds>(time.time_since_epoch()).count(), 0, kLatestMs);
}

/// Rounded up, so that a moment over a limit still shows.
std::int64_t ms_of(Duration length) {
    return std::clamp<std::int64_t>(std::chrono::ceil<milliseconds>(length).count(), 0, kLongestMs);
}

std::string ns_of(std::optional<Duration> value) {
    return value ? std::to_string(value->count()) : "";
}

std::string fields_of(const ErrorRecord& record) {
    return fmt::format("{}\t{}\t{}\t{}", ns_of(record.worst), ms_of(record.over[0]),
                       ms_of(record.over[1]), ms_of(record.over[2]));
}

/// Takes a line's fields in turn, and remembers whether any was missing or wrong.
class FieldReader {
public:
    explicit FieldReader(std::string_view line) : rest_(line) {}

    [[nodiscard]] bool sound() const { return sound_; }

    std::string_view word() {
        const std::size_t end = rest_.find('\t');
        sound_ = sound_ && end != std::string_view::npos;
        return sound_ ? std::exchange(rest_, rest_.substr(end + 1)).substr(0, end) : "";
    }

    std::string text() { return field_of(word()); }

    std::int64_t number(std::int64_t most) { return number_in(word(), 0, most); }
    Duration length() { return milliseconds{number(kLongestMs)}; }
    Timestamp time() { return Timestamp{milliseconds{number(kLatestMs)}}; }

    std::optional<Duration> nanoseconds(std::int64_t least = 0) {
        const std::string_view digits = word();
        return digits.empty() ? std::nullopt
                              : std::optional{Duration{number_in(digits, least, INT64_MAX)}};
    }

    ErrorRecord errors() { return {nanoseconds(), {length(), length(), length()}}; }

private:
    std::int64_t number_in(std::string_view digits, std::int64_t least, std::int64_t most) {
        std::int64_t value = 0;
        const auto [end, error] = std::from_chars(digits.begin(), digits.end(), value);
        sound_ = sound_ && error == std::errc{} && end == digits.end() && value >= least &&
                 value <= most;
        return sound_ ? value : 0;
    }

    std::string_view rest_;
    bool sound_ = true;
};

}  // namespace

Timestamp time_of(const Entry& entry) {
    const auto* span = std::get_if<Span>(&entry);
    return span != nullptr ? span->start : std::get<Event>(entry).time;
}

std::string format_line(const Entry& entry) {
    if (const auto* event = std::get_if<Event>(&entry)) {
        return fmt::format("E\t{}\t{}\t{}{}\n", ms_of(event->time), field_of(event->kind),
                           field_of(event->text), kEnd);
    }
    const Span& span = std::get<Span>(entry);
    return fmt::format(
        "S\t{}\t{}\t{}\t{}\t{}\t{}\t{}\t{}\t{}\t{}\t{}\t{}\t{}{}\n", ms_of(span.start),
        std::min(ms_of(span.end()) - ms_of(span.start), kLongestMs), ms_of(span.holdover),
        ms_of(span.unsynchronized), fields_of(span.published), fields_of(span.system),
        ns_of(span.offset), ns_of(span.fleet_bound), span.chain.stratum, span.chain.hops,
        field_of(span.chain.leader), field_of(span.chain.reference), field_of(span.sources), kEnd);
}

// Fields after those that are known are passed over, so that version 1 can gain some.
std::optional<Entry> parse_line(std::string_view line) {
    if (!line.ends_with(kEnd)) {
        return std::nullopt;
    }
    FieldReader in{line};
    const std::string_view kind = in.word();
    if (kind == "E") {
        Event event{in.time(), in.text(), in.text()};
        return in.sound() ? std::optional<Entry>{std::move(event)} : std::nullopt;
    }
    const auto small = [&in] { return static_cast<unsigned>(in.number(UINT16_MAX)); };
    Span span{in.time(),
              in.length(),
              in.length(),
              in.length(),
              in.errors(),
              in.errors(),
              in.nanoseconds(-INT64_MAX),
              in.nanoseconds(),
              {small(), small(), in.text(), in.text()},
              in.text()};
    return in.sound() && kind == "S" ? std::optional<Entry>{std::move(span)} : std::nullopt;
}

}  // namespace meshclock::history
