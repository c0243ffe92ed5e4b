// SPDX-License-Identifier: MIT OR GPL-2.0
// The Classless Time Protocol's measurement filter: the minimum of each direction, taken
// separately. It assumes that the two clocks do not drift apart while it collects.
#pragma once

#include <optional>

#include "base/units.hpp"

namespace meshclock::ctp {

/// Each measurement is the paper's ΔT: the receiver's reading at a packet's arrival, less the
/// sender's at its departure. That is the delay plus the receiver's offset less the sender's.
class MinimumFilter {
public:
    struct Result {
        Duration offset;  ///< The far clock less the near one.
        Duration round_trip;
    };

    void add_outward(Duration delta);
    void add_return(Duration delta);

    /// Empty until both directions have been measured.
    [[nodiscard]] std::optional<Result> result() const;

private:
    std::optional<Duration> outward_;
    std::optional<Duration> return_;
};

}  // namespace meshclock::ctp
