// SPDX-License-Identifier: MIT OR GPL-2.0
#include "analysis/minimum_filter.hpp"

#include <algorithm>

namespace meshclock::ctp {

void MinimumFilter::add_outward(Duration delta) {
    outward_ = std::min(outward_.value_or(delta), delta);
}

void MinimumFilter::add_return(Duration delta) {
    return_ = std::min(return_.value_or(delta), delta);
}

std::optional<MinimumFilter::Result> MinimumFilter::result() const {
    if (!outward_ || !return_) {
        return std::nullopt;
    }
    // Through the round trip, so that the rounding does not depend on the offset's sign.
    const Duration round_trip = *outward_ + *return_;
    return Result{.offset = *outward_ - round_trip / 2, .round_trip = round_trip};
}

}  // namespace meshclock::ctp
