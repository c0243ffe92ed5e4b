// SPDX-License-Identifier: MIT OR GPL-2.0
#include "node/bound_watch.hpp"

#include <fmt/format.h>

#include <algorithm>

namespace meshclock {
namespace {

// A start, or one slow reply, is not worth a line in the log.
constexpr unsigned kSelectionsToTell = 8;

// A mean rate is taken over this many seconds, or as many more as it takes to know it this well.
constexpr double kShortestStretch = 16;
constexpr double kRateResolution = 0.1e-6;

/// The source that the bound rests on, or the widest of them.
const Source* widest_bearer(const SourceTable& sources, Cycles now) {
    const Source* widest = nullptr;
    for (const Source& source : sources) {
        if (source.verdict().bears_bound && !source.obstacle() &&
            (widest == nullptr || source.parts_at(now).sum() > widest->parts_at(now).sum())) {
            widest = &source;
        }
    }
    return widest;
}

}  // namespace

// A source is judged as it will be when its next poll is due, so the answer does not change with
// the moment at which one asks.
Shortfall BoundWatch::shortfall(const SourceTable& sources, Cycles now) const {
    if (!self_->config.bound_target) {
        return Shortfall::none;
    }
    const Source* source = widest_bearer(sources, now);
    if (source == nullptr) {
        return Shortfall::no_source;
    }
    const double target = to_seconds(*self_->config.bound_target);
    const BoundParts parts = source->parts_at(std::max(now, source->due));
    if (parts.fresh() >= target) {
        return parts.upstream > parts.path + parts.stamps ? Shortfall::upstream
                                                          : Shortfall::round_trip;
    }
    return parts.sum() > target ? Shortfall::drift : Shortfall::none;
}

void BoundWatch::update(const SourceTable& sources, const std::optional<Solution>& time, Cycles now,
                        Actions& actions) {
    watch_rate(time, now);
    const Shortfall found = time ? shortfall(sources, now) : logged_;
    contrary_ = (found == Shortfall::none) == (logged_ == Shortfall::none) ? 0 : contrary_ + 1;
    if (contrary_ == kSelectionsToTell) {
        contrary_ = 0;
        logged_ = found;
        actions.notices.push_back(
            {found == Shortfall::none ? Notice::Level::info : Notice::Level::warning,
             fmt::format("`bound_target` {}", explain(found))});
    }
}

void BoundWatch::watch_rate(const std::optional<Solution>& time, Cycles now) {
    if (!time || !time->route.rooted()) {
        return;
    }
    const Mark here{now, time->time.sum(now).time, time->time.error};
    const double length = mark_ ? to_seconds(here.time - mark_->time) : 0;
    if (!mark_ || here.error < mark_->error / 2) {
        mark_ = here;
    } else if (length > kShortestStretch && length * kRateResolution > here.error + mark_->error) {
        const Period mean{length / static_cast<double>(now - mark_->at)};
        periods_ = hull(periods_.value_or(PeriodRange{mean, mean}), {mean, mean});
        ++stretches_;
        mark_ = here;
    }
}

BoundReport BoundWatch::report(const SourceTable& sources, Cycles now) const {
    BoundReport report{.target = self_->config.bound_target,
                       .shortfall = shortfall(sources, now),
                       .max_drift = self_->config.max_drift};
    if (const Source* source = widest_bearer(sources, now)) {
        report.parts = source->parts_at(now);
    }
    if (periods_ && stretches_ > 1) {
        report.rate_change = periods_->max.seconds / periods_->min.seconds - 1;
    }
    return report;
}

}  // namespace meshclock
