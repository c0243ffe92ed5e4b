// SPDX-License-Identifier: MIT OR GPL-2.0
// Judges fleet time by its promise alone. It sees the readings in their true order, and nothing
// else.
#pragma once

#include <meshclock/page.h>

#include <map>
#include <optional>

#include "bound/bound.hpp"

namespace meshclock::sim {

struct FleetReading {
    std::uint64_t id = 0;
    meshclock_status status = MESHCLOCK_UNSYNCHRONIZED;
    Timestamp time;
    Interval bound;
};

class FleetJudge {
public:
    /// By how much the reading ends before an earlier one with its id began, if it does.
    std::optional<Duration> breach_by(const FleetReading& reading) {
        Timestamp& passed = passed_.try_emplace(reading.id, Timestamp::min()).first->second;
        const Timestamp before = passed;
        passed = std::max(passed, reading.bound.earliest);
        return reading.bound.latest < before ? std::optional{before - reading.bound.latest}
                                             : std::nullopt;
    }

    /// How many fleet ids have been seen.
    [[nodiscard]] std::size_t ids() const { return passed_.size(); }

private:
    std::map<std::uint64_t, Timestamp> passed_;  ///< By id: the greatest `earliest` so far.
};

}  // namespace meshclock::sim
