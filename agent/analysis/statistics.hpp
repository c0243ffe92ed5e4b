// SPDX-License-Identifier: MIT OR GPL-2.0
#pragma once

#include <algorithm>
#include <cmath>
#include <vector>

namespace meshclock::analysis {

/// Of at least one value, with straight lines between neighbours. 0.5 gives the median.
inline double quantile(std::vector<double> values, double fraction) {
    std::ranges::sort(values);
    const double place = fraction * static_cast<double>(values.size() - 1);
    const auto below = static_cast<std::size_t>(place);
    return std::lerp(values[below], values[std::min(below + 1, values.size() - 1)],
                     place - std::floor(place));
}

}  // namespace meshclock::analysis
