// SPDX-License-Identifier: MIT OR GPL-2.0
#include "analysis/replay.hpp"
#include "bound/link_bound.hpp"

#include <algorithm>

#include "analysis/statistics.hpp"
#include "link/stamp_log.hpp"

namespace meshclock::analysis {
namespace {

bool same(const LinkEstimate& a, const LinkEstimate& b) {
    const auto text = [](const LinkEstimate& estimate) {
        return stamp_log::format(stamp_log::Entry{0, {{}, false, {}, estimate}});
    };
    return text(a) == text(b);
}

/// The slope of the least-squares line through the reference's readings.
std::optional<Period> reference_period(const std::vector<ReplayStep>& steps) {
    const RecordedExchange& first = steps.front().recorded;
    const auto cycles = [&](const ReplayStep& step) {
        return static_cast<double>(step.recorded.exchange.received - first.exchange.received);
    };
    double mean = 0;
    for (const ReplayStep& step : steps) {
        mean += cycles(step) / static_cast<double>(steps.size());
    }
    double products = 0;
    double squares = 0;
    for (const ReplayStep& step : steps) {
        products += (cycles(step) - mean) * to_seconds(*step.recorded.reference - *first.reference);
        squares += (cycles(step) - mean) * (cycles(step) - mean);
    }
    return products > 0 ? std::optional{Period{products / squares}} : std::nullopt;
}

ReferenceCheck check_against_reference(const std::vector<ReplayStep>& steps) {
    ReferenceCheck check;
    std::vector<double> errors;
    for (const ReplayStep& step : steps) {
        errors.push_back(to_seconds(step.time - *step.recorded.reference));
        check.outside_bound += step.bound.contains(*step.recorded.reference) ? 0 : 1;
    }
    check.median_error = quantile(errors, 0.5);
    check.error_iqr = quantile(errors, 0.75) - quantile(errors, 0.25);
    if (const std::optional<Period> period = reference_period(steps)) {
        check.rate_error = steps.back().estimate.line.period.seconds / period->seconds - 1;
    }
    return check;
}

void summarise(Replay& result) {
    const std::vector<ReplayStep>& steps = result.steps;
    result.span = steps.back().estimate.line.period.between(
        steps.front().recorded.exchange.sent, steps.back().recorded.exchange.received);
    std::vector<double> bounds;
    for (const ReplayStep& step : steps) {
        bounds.push_back(step.bound.half_width());
        if (step.matches_log) {
            result.mismatches = result.mismatches.value_or(0) + (*step.matches_log ? 0 : 1);
        }
    }
    result.median_bound = quantile(bounds, 0.5);
    if (steps.front().recorded.reference) {
        result.reference = check_against_reference(steps);
    }
}

}  // namespace

Replay replay(const Stretch& stretch, const ReplayOptions& options) {
    Replay result;
    result.source = stretch.source;
    result.estimator = options.estimator.value_or(stretch.estimator);
    result.nominal = stretch.nominal;
    const bool comparable =
        stretch.from_start && result.estimator == stretch.estimator && !options.variant;

    const std::unique_ptr<LinkEstimator> estimator =
        options.variant ? std::make_unique<TscNtpEstimator>(stretch.nominal, *options.variant)
                        : make_estimator(result.estimator, stretch.nominal);
    const auto tsc_ntp = [&] { return dynamic_cast<const TscNtpEstimator*>(&estimator->inner()); };
    LinkBound bound{stretch.nominal, options.max_drift};
    for (const RecordedExchange& recorded : stretch.exchanges) {
        // As in the agent, the paper's estimator and the bound keep to our own exchanges.
        const bool own = !is_turned_round(recorded.exchange);
        if (!own && tsc_ntp() != nullptr) {
            continue;
        }
        ReplayStep& step = result.steps.emplace_back();
        step.recorded = recorded;
        step.estimate = estimator->add(recorded.exchange);
        step.time = step.estimate.line.at(recorded.exchange.received);
        if ((own || !bound.bound()) && !bound.add(recorded.exchange)) {
            ++result.contradictions;
        }
        step.bound = bound.bound()->at(recorded.exchange.received);
        if (tsc_ntp() != nullptr) {
            step.tsc_ntp = tsc_ntp()->state();
        }
        if (comparable && recorded.logged) {
            step.matches_log = same(step.estimate, *recorded.logged);
        }
    }
    if (!result.steps.empty()) {
        summarise(result);
    }
    return result;
}

}  // namespace meshclock::analysis
