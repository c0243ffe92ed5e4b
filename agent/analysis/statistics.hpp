// SPDX-License-Identifier: MIT OR GPL-2.0
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <random>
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

/// Quantiles of any number of values, in bounded memory. They are exact up to kKept values. Beyond
/// that they are those of a uniform random sample, which is the same in every run.
class Quantiles {
public:
    static constexpr std::size_t kKept = 65536;

    void add(double value) {
        ++count_;
        if (kept_.size() < kKept) {
            kept_.push_back(value);
        } else if (const std::uint64_t place = random_() % count_; place < kKept) {
            kept_[place] = value;
        }
    }

    /// There must be a value.
    [[nodiscard]] double at(double fraction) const { return quantile(kept_, fraction); }

private:
    std::vector<double> kept_;
    std::uint64_t count_ = 0;
    std::mt19937_64 random_;
};

}  // namespace meshclock::analysis
