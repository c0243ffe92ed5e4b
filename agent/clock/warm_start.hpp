// SPDX-License-Identifier: MIT OR GPL-2.0
// What an agent hands on to a later one, even across a boot: the counter's rate.
#pragma once

#include <meshclock/page.h>

#include <optional>

#include "base/units.hpp"

namespace meshclock {

/// Only a hint. It improves the estimate until the links know better, and never narrows the bound,
/// so values that are stale, of another machine or plain nonsense are safe.
struct WarmStart {
    Period period;  ///< The estimate, in true seconds for each cycle.
    Period min_period;
    Period max_period;
};

/// A period of the page, in seconds.
Period from_fixed(__u64 period);

WarmStart rate_in(const meshclock_formula& formula);

/// Empty unless the formula is synchronized, and has measured its rate well enough to be kept.
std::optional<WarmStart> warm_start_of(const meshclock_formula& formula, double max_drift);

/// Whether it is in order, and could be of a counter with this nominal period.
bool fits(const WarmStart& warm, Period nominal);

/// A link's period, whose relative error has this variance, improved by the hint. It is unchanged
/// if the two disagree.
Period blend(const WarmStart& warm, double max_drift, Period measured, double variance);

}  // namespace meshclock
