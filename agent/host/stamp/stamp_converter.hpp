// SPDX-License-Identifier: MIT OR GPL-2.0
// Turns the kernel's packet stamps, which are in system time, into counter readings.
#pragma once

#include <deque>
#include <optional>

#include "host/clock/counter.hpp"
#include "host/stamp/driver_stamper.hpp"

namespace meshclock {

/// Interpolates between the two paired readings around a stamp, so it needs no knowledge of how
/// the system clock is steered, only a pair at each change of frequency. Where
/// another program has made a large change between two pairs, it errs by as much more.
class StampConverter {
public:
    /// `origin` is system_clock_origin(), read after the pair. After a step it forgets every pair,
    /// this one too, and returns false.
    bool add(const ClockPair& pair, Duration origin);

    /// Errs early for a packet sent and late for one received. Gives nothing for a stamp that no
    /// two pairs enclose, that a step separates from the latest pair, or that is stale.
    [[nodiscard]] std::optional<Cycles> convert(Timestamp stamp, Direction direction) const;

private:
    struct Pair : ClockPair {
        double unexplained;  ///< Counts since the pair before, by the frequency until then.
    };

    std::deque<Pair> pairs_;
    Duration origin_{};
};

}  // namespace meshclock
