// SPDX-License-Identifier: MIT OR GPL-2.0
// What the history holds: spans of time with their worst values, and events. docs/history.md gives
// the format of its files.
#pragma once

#include <array>
#include <optional>
#include <string>
#include <string_view>

#include "base/units.hpp"

namespace meshclock::history {

/// MiFID II's two limits and FINRA's. The time over these is counted before any value is thinned.
constexpr std::array<Duration, 3> kLimits{100us, 1ms, 50ms};

/// How wrong one clock may have been.
struct ErrorRecord {
    std::optional<Duration> worst{};              ///< Unset if there never was a time.
    std::array<Duration, kLimits.size()> over{};  ///< For how long it was beyond each limit.

    /// For a length of time in which it was at most `error`.
    static ErrorRecord of(Duration error, Duration length);
    void absorb(const ErrorRecord& other);
    bool operator==(const ErrorRecord&) const = default;
};

/// The way to the reference, as far as this host can see it.
struct Chain {
    unsigned stratum = 0;  ///< This host's; 0 if it had none.
    unsigned hops = 0;
    std::string leader{};
    std::string reference{};  ///< The leader's own reference id.

    auto operator<=>(const Chain&) const = default;
};

struct Span {
    Timestamp start;
    Duration length{};
    Duration holdover{};  ///< These two are parts of the length.
    Duration unsynchronized{};
    ErrorRecord published{};
    ErrorRecord system{};              ///< The system clock's offset, and the bound on top.
    std::optional<Duration> offset{};  ///< The published time less the system clock: the largest.
    std::optional<Duration> fleet_bound{};
    Chain chain{};          ///< At its end.
    std::string sources{};  ///< Those that were in use, parted by spaces.

    [[nodiscard]] Timestamp end() const { return start + length; }
    /// The worst that it had.
    [[nodiscard]] std::string_view status() const;
    /// Whether `next` begins where this ends, with no gap.
    [[nodiscard]] bool is_followed_by(const Span& next) const;
    /// Takes in the span that follows it, and keeps the worse of each value.
    void absorb(const Span& next);
    /// Adds to `sources` unless that is there or they are too many.
    void add_source(std::string_view name);

    bool operator==(const Span&) const = default;
};

struct Event {
    Timestamp time;
    std::string kind;  ///< One word.
    std::string text;

    bool operator==(const Event&) const = default;
};

/// Whether two times are in the same one of the steps that count from 1970.
constexpr bool in_one_step(Timestamp a, Timestamp b, Duration step) {
    return a.time_since_epoch() / step == b.time_since_epoch() / step;
}

}  // namespace meshclock::history
