// SPDX-License-Identifier: MIT OR GPL-2.0
// One link: exchanges in, the far side's time as a line of our counter out.
#pragma once

#include <algorithm>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "base/units.hpp"

namespace meshclock {

/// One request and its reply. Local times are raw counter readings, so steering never alters them.
struct Exchange {
    Cycles sent;
    Timestamp remote_received;
    Timestamp remote_sent;
    Cycles received;
    bool restamped = false;  ///< From this one on, our stamps are taken at another place.
};

struct LinkEstimate {
    TimeLine line;             ///< The far side's time, anchored at the latest exchange.
    double variance = 0;       ///< Of the time at the anchor, in s². Blind to a fixed asymmetry.
    double rate_variance = 0;  ///< Of the period, as a fraction of it, squared.
    double round_trip = 0;     ///< The path's delay floor, both ways, in seconds.
    /// What to add to the line if the path is symmetric. It is zero, but for about a day after a
    /// lopsided route change.
    double lopsided = 0;

    /// For about how many seconds an exchange stays useful: until the rate's error has grown to the
    /// offset's.
    [[nodiscard]] double memory() const {
        return std::sqrt(variance / std::max(rate_variance, 1e-30));
    }
};

/// The same exchanges always give the same estimates, wherever the counter started.
class LinkEstimator {
public:
    virtual ~LinkEstimator() = default;

    /// Takes exchanges in the order of sending, and gives an estimate from the first one on.
    virtual LinkEstimate add(const Exchange& exchange) = 0;

    /// The estimator that does the work, where this one wraps it. Valid until the next exchange.
    [[nodiscard]] virtual const LinkEstimator& inner() const { return *this; }
};

enum class EstimatorKind {
    adaptive,  ///< Learns the link's noise and wander. The default.
    tsc_ntp,   ///< The paper's, with its own constants.
};

std::string_view name_of(EstimatorKind kind);
std::optional<EstimatorKind> estimator_named(std::string_view name);

/// `nominal` is the counter's period to within 500 ppm.
std::unique_ptr<LinkEstimator> make_estimator(EstimatorKind kind, Period nominal);

/// What an estimator was given and what it answered: one row of the stamp log.
struct LinkSample {
    std::string source;
    bool first = false;  ///< A fresh estimator starts here: the source is new or has restarted.
    Exchange exchange;
    LinkEstimate estimate;
};

}  // namespace meshclock
