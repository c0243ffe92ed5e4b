// SPDX-License-Identifier: MIT OR GPL-2.0
// The standard normal distribution's density and tail. The filters want the ratio of the two up to
// 300 times an exchange. By std::erfc it is slower, and underflows far out.
#pragma once

#include <cmath>
#include <numbers>

namespace meshclock::adaptive {

constexpr double kSqrt2Pi = std::numbers::sqrt2 / std::numbers::inv_sqrtpi;

inline double normal_density(double x) {
    return std::abs(x) > 30 ? 0 : std::exp(-x * x / 2) * (1 / kSqrt2Pi);
}

/// The mean amount by which a value exceeds `u`, given that it does. `u` is not negative. Adding
/// `u` gives the density over the upper tail: the inverse Mills ratio.
///
/// It is 1 / (u + p / q), a minimax fit that is good to two parts in 10 million. The form is exact
/// at zero and in the limit, so a variance that is worked out from it stays positive.
constexpr double mean_excess(double u) {
    const double u2 = u * u;
    const double p = (kSqrt2Pi / 2 + 0.7887162284 * u) +
                     u2 * ((0.252634324635 + 0.045782484237 * u) + u2 * 0.00416153570646);
    const double q =
        (1 + 0.971762678255 * u) +
        u2 * ((0.46353631385 + 0.132544887482 * u) + u2 * (0.0228914029842 + 0.00208076754451 * u));
    return q / (u * q + p);
}

}  // namespace meshclock::adaptive
