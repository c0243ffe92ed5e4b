// SPDX-License-Identifier: MIT OR GPL-2.0
#include "clock/warm_start.hpp"

#include <algorithm>

#include "bound/bound.hpp"

namespace meshclock {
namespace {

// About what a crystal changes by between two runs, at another temperature.
constexpr double kLeastDeviation = 1e-6;
// A rate that is known less well than this is no better than a few polls would give.
constexpr double kWorstDeviation = 10e-6;
constexpr double kDeviationsToDisagree = 3;

/// The range is certain, so it spans several deviations beyond the allowance for drift.
double deviation_of(const WarmStart& warm, double max_drift) {
    const double half = (warm.max_period.seconds - warm.min_period.seconds) / 2;
    return std::max(kLeastDeviation, (half / warm.period.seconds - max_drift) / 4);
}

}  // namespace

Period from_fixed(__u64 period) {
    return {std::ldexp(static_cast<double>(period), -MESHCLOCK_PERIOD_SHIFT) * 1e-9};
}

WarmStart rate_in(const meshclock_formula& formula) {
    return {from_fixed(formula.period), from_fixed(formula.min_period),
            from_fixed(formula.max_period)};
}

std::optional<WarmStart> warm_start_of(const meshclock_formula& formula, double max_drift) {
    const WarmStart warm = rate_in(formula);
    if (formula.status != MESHCLOCK_SYNCHRONIZED ||
        deviation_of(warm, max_drift) > kWorstDeviation) {
        return std::nullopt;
    }
    return warm;
}

bool fits(const WarmStart& warm, Period nominal) {
    return warm.min_period.seconds >= nominal.seconds * (1 - kWidestTolerance) &&
           warm.min_period.seconds <= warm.period.seconds &&
           warm.period.seconds <= warm.max_period.seconds &&
           warm.max_period.seconds <= nominal.seconds * (1 + kWidestTolerance);
}

Period blend(const WarmStart& warm, double max_drift, Period measured, double variance) {
    const double total = variance + std::pow(deviation_of(warm, max_drift), 2);
    const double gap = warm.period.seconds / measured.seconds - 1;
    if (std::abs(gap) > kDeviationsToDisagree * std::sqrt(total)) {
        return measured;
    }
    return {measured.seconds * (1 + gap * variance / total)};
}

}  // namespace meshclock
