// SPDX-License-Identifier: MIT OR GPL-2.0
// A node computes in uniform time: UTC as it was when the node started, counted on through any leap
// second. So no estimate, bound or route sees a leap. Times are converted as they enter and leave.
#pragma once

#include <meshclock/formula.h>

#include <algorithm>
#include <optional>

#include "base/units.hpp"

namespace meshclock {

/// What a leap second does to the system clock, and to the time that plain NTP clients are served.
enum class LeapMode { step, smear };

struct Leap {
    /// A smear is a straight line from the noon before to the noon after, as public servers' is.
    static constexpr Duration kHalfSmear = 12h;

    Timestamp midnight;  ///< That ends its day.
    int seconds = 0;     ///< 1 for an insertion, -1 for a deletion.

    bool operator==(const Leap&) const = default;

    [[nodiscard]] Duration length() const { return seconds * 1s; }
    [[nodiscard]] Duration smear_length() const { return 2 * kHalfSmear + length(); }

    /// Whether a time of UTC, give or take a server's haste or sloth, could be on either side.
    [[nodiscard]] bool blurs(Timestamp utc) const {
        return utc >= midnight - 2s && utc < midnight + 2s;
    }

    /// These take and give times that are UTC before the leap, and count on through it.
    [[nodiscard]] Timestamp counted_on(Timestamp utc) const {
        return utc < midnight ? utc : utc + length();
    }
    [[nodiscard]] Timestamp smeared(Timestamp counted) const {
        return counted - smear_share(counted, smear_length());
    }
    [[nodiscard]] Timestamp unsmeared(Timestamp smeared_time) const {
        return smeared_time + smear_share(smeared_time, 2 * kHalfSmear);
    }

private:
    [[nodiscard]] Duration smear_share(Timestamp time, Duration whole) const {
        const Duration since = std::clamp(time - (midnight - kHalfSmear), Duration{}, whole);
        return from_seconds(seconds * to_seconds(since) / to_seconds(whole));
    }
};

/// NTP's leap indicator.
constexpr std::uint8_t indicator_of(int leap_seconds) {
    return leap_seconds < 0 ? 2 : static_cast<std::uint8_t>(leap_seconds);
}

struct Timescale {
    Duration lead{};           ///< Uniform time less UTC, before `leap`.
    std::optional<Leap> leap;  ///< The next one, or one of the last few hours.

    /// Ambiguous where the leap blurs `utc`.
    [[nodiscard]] Timestamp from_utc(Timestamp utc) const {
        return (leap ? leap->counted_on(utc) : utc) + lead;
    }

    [[nodiscard]] bool leapt_by(Timestamp uniform) const {
        return leap && uniform - lead >= leap->midnight + std::min(leap->length(), Duration{});
    }

    /// Uniform time less UTC. It repeats the second before an inserted one, as the kernel does.
    [[nodiscard]] Duration lead_at(Timestamp uniform) const {
        return leap && leapt_by(uniform) ? lead + leap->length() : lead;
    }
};

/// It was 10 s in 1972. A kernel that was never told counts leaps from zero, and so stays below.
constexpr bool plausible_tai_offset(std::int64_t seconds) {
    return seconds >= 10 && seconds < MESHCLOCK_MAX_TAI_OFFSET;
}

/// TAI less UTC, in seconds, if the formula knows it.
inline std::optional<int> tai_offset_at(const meshclock_formula& formula, Cycles counter) {
    const auto utc = meshclock_time_at(&formula, counter.count);
    if (utc >= formula.tai_until_ns) {
        return std::nullopt;
    }
    return formula.tai_offset + (utc >= formula.leap_ns ? formula.leap : 0);
}

/// TAI, as far as it is known.
struct TaiLead {
    Duration lead{};  ///< TAI less uniform time, which no leap second changes.
    Timestamp until;  ///< In UTC: from here on there may have been a leap that nobody told us of.
};

}  // namespace meshclock
