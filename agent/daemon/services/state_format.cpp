// SPDX-License-Identifier: MIT OR GPL-2.0
#include "daemon/services/state_format.hpp"

#include <fmt/format.h>
#include <zlib.h>

#include <charconv>

#include "host/clock/counter.hpp"

namespace meshclock {
namespace {

constexpr std::string_view kMagic = "meshclock-state ";
constexpr std::uint64_t kVersion = 1;

/// Zero if it has none.
std::uint64_t version_of(std::string_view text) {
    std::uint64_t version = 0;
    if (text.starts_with(kMagic)) {
        std::from_chars(text.begin() + kMagic.size(), text.end(), version);
    }
    return version;
}

std::string checksum_line(std::string_view body) {
    const auto* bytes = reinterpret_cast<const Bytef*>(body.data());
    return fmt::format("crc32 {:08x}\n", crc32_z(0, bytes, body.size()));
}

std::string_view value_of(std::string_view body, std::string_view key) {
    const std::string start = fmt::format("\n{} ", key);
    const std::size_t at = body.find(start);
    if (at == std::string_view::npos) {
        throw std::invalid_argument(fmt::format("it has no {}", key));
    }
    body.remove_prefix(at + start.size());
    return body.substr(0, body.find('\n'));
}

Period period_of(std::string_view body, std::string_view key) {
    const std::string_view word = value_of(body, key);
    double seconds = 0;
    const auto [end, error] = std::from_chars(word.begin(), word.end(), seconds);
    if (error != std::errc{} || end != word.end() || !std::isnormal(seconds) || seconds < 0) {
        throw std::invalid_argument(fmt::format("its {} is not a number of seconds", key));
    }
    return {seconds};
}

std::optional<Timestamp> time_of(std::string_view body) {
    if (body.find("\ntime_ns ") == std::string_view::npos) {
        return std::nullopt;
    }
    const std::string_view word = value_of(body, "time_ns");
    std::int64_t ns = 0;
    const auto [end, error] = std::from_chars(word.begin(), word.end(), ns);
    if (error != std::errc{} || end != word.end() || ns < 0) {
        throw std::invalid_argument("its time_ns is not a time");
    }
    return from_unix_ns(ns);
}

meshclock_counter counter_of(std::string_view body) {
    for (const auto counter :
         {MESHCLOCK_COUNTER_TSC, MESHCLOCK_COUNTER_MONOTONIC_RAW, MESHCLOCK_COUNTER_CNTVCT}) {
        if (value_of(body, "counter") == name_of(counter)) {
            return counter;
        }
    }
    throw std::invalid_argument("its counter is unknown");
}

}  // namespace

std::string format_state(const SavedState& state) {
    std::string body =
        fmt::format("{}{}\ncounter {}\nperiod {}\nmin_period {}\nmax_period {}\n", kMagic, kVersion,
                    name_of(state.counter), state.rate.period.seconds,
                    state.rate.min_period.seconds, state.rate.max_period.seconds);
    body += state.time ? fmt::format("time_ns {}\n", unix_ns(*state.time)) : "";
    return body + checksum_line(body);
}

bool is_later_state(std::string_view text) {
    return version_of(text) > kVersion;
}

SavedState parse_state(std::string_view text) {
    if (text.size() > kMaxStateBytes) {
        throw std::invalid_argument(fmt::format("it is over {} KiB", kMaxStateBytes >> 10U));
    }
    if (version_of(text) != kVersion && !kMagic.starts_with(text)) {
        throw std::invalid_argument(fmt::format("it is not a state file of version {}", kVersion));
    }
    const std::string_view body = text.substr(0, text.rfind("\ncrc32 ") + 1);
    const std::string_view last_line = text.substr(body.size());
    const std::string expected = checksum_line(body);
    if (body.empty() || last_line.size() < expected.size()) {
        throw std::invalid_argument("it is cut short");
    }
    if (last_line != expected) {
        throw std::invalid_argument("its checksum is wrong");
    }
    return {
        counter_of(body),
        {period_of(body, "period"), period_of(body, "min_period"), period_of(body, "max_period")},
        time_of(body)};
}

}  // namespace meshclock
