// SPDX-License-Identifier: MIT OR GPL-2.0
// The IERS's leap-seconds.list, which comes with the time zone database.
#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "clock/timescale.hpp"

namespace meshclock {

/// As 2016-12-31.
std::string format_date(Timestamp utc);

class LeapList {
public:
    /// Throws std::runtime_error, which names the line, unless the list is whole.
    explicit LeapList(std::string_view text);

    [[nodiscard]] Timestamp expiry() const { return expiry_; }

    /// TAI less UTC. Nothing before the first entry, or once the list has expired.
    [[nodiscard]] std::optional<Duration> offset_at(Timestamp utc) const;

    [[nodiscard]] Duration last_offset() const { return entries_.back().offset * 1s; }

    [[nodiscard]] std::optional<Leap> next_after(Timestamp utc) const;

private:
    struct Entry {
        Timestamp from;
        int offset = 0;
    };

    void add_entry(std::string_view line);
    [[nodiscard]] std::vector<Entry>::const_iterator first_after(Timestamp utc) const;

    std::vector<Entry> entries_;
    Timestamp expiry_;
};

}  // namespace meshclock
