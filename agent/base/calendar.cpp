// SPDX-License-Identifier: MIT OR GPL-2.0
#include "base/calendar.hpp"

#include <fmt/format.h>

#include <utility>

namespace meshclock {
namespace {

class DateReader {
public:
    explicit DateReader(std::string_view text) : rest_(text) {}

    bool skip(std::string_view word) {
        const bool found = rest_.starts_with(word);
        rest_.remove_prefix(found ? word.size() : 0);
        return found;
    }

    void expect(std::string_view word) { sound_ = skip(word) && sound_; }

    int number(std::size_t digits, int most) {
        int value = 0;
        for (std::size_t i = 0; i < digits; ++i) {
            sound_ = sound_ && at_digit();
            value = sound_ ? 10 * value + take_digit() : 0;
        }
        sound_ = sound_ && value <= most;
        return value;
    }

    Duration fraction() {
        Duration value{};
        sound_ = sound_ && at_digit();
        for (Duration unit = 100ms; at_digit(); unit /= 10) {
            value += take_digit() * unit;
        }
        return value;
    }

    [[nodiscard]] bool at_digit() const {
        return !rest_.empty() && rest_[0] >= '0' && rest_[0] <= '9';
    }
    [[nodiscard]] bool is_whole() const { return sound_ && rest_.empty(); }

private:
    int take_digit() { return std::exchange(rest_, rest_.substr(1))[0] - '0'; }

    std::string_view rest_;
    bool sound_ = true;
};

}  // namespace

std::string format_instant(Timestamp time) {
    const auto day = std::chrono::floor<std::chrono::days>(time);
    const std::chrono::year_month_day date{day};
    const std::int64_t seconds = (time - day) / 1s;
    return fmt::format("{:04}-{:02}-{:02} {:02}:{:02}:{:02}", int{date.year()},
                       unsigned{date.month()}, unsigned{date.day()}, seconds / 3600,
                       seconds / 60 % 60, seconds % 60);
}

std::optional<Timestamp> parse_instant(std::string_view text) {
    DateReader in{text};
    const std::chrono::year year{in.number(4, 2199)};
    in.expect("-");
    const int month = in.number(2, 12);
    in.expect("-");
    const std::chrono::year_month_day date = year / month / in.number(2, 31);
    Duration time{};
    if ((in.skip("T") || in.skip(" ")) && in.at_digit()) {
        time += in.number(2, 23) * 1h;
        in.expect(":");
        time += in.number(2, 59) * 1min;
        if (in.skip(":")) {
            time += in.number(2, 60) * 1s;
            time += in.skip(".") ? in.fraction() : 0s;
        }
        in.skip(" ");
    }
    if (const int sign = in.skip("+") ? 1 : in.skip("-") ? -1 : 0) {
        time -= sign * in.number(2, 23) * 1h;
        time -= in.skip(":") || in.at_digit() ? sign * in.number(2, 59) * 1min : 0min;
    } else if (!in.skip("Z")) {
        in.skip("UTC");
    }
    if (!in.is_whole() || !date.ok() || year < std::chrono::year{1970}) {
        return std::nullopt;
    }
    return std::chrono::sys_days{date} + time;
}

}  // namespace meshclock
