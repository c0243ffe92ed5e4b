// SPDX-License-Identifier: MIT OR GPL-2.0
// Runs recorded exchanges through an estimator and the bound, and judges what comes out.
#pragma once

#include <functional>
#include <optional>
#include <vector>

#include "analysis/recording.hpp"
#include "bound/bound.hpp"
#include "link/tsc_ntp.hpp"
#include "source/config.hpp"

namespace meshclock::analysis {

struct ReplayOptions {
    std::optional<EstimatorKind> estimator;   ///< In place of the recording's.
    std::optional<TscNtpParameters> variant;  ///< In place of the paper's constants.
    double max_drift = NodeConfig{}.max_drift;
};

/// What was known when one reply had come.
struct ReplayStep {
    RecordedExchange recorded;
    LinkEstimate estimate;
    Timestamp time;
    Interval bound;  ///< It takes the far side's clock as true.
    std::optional<TscNtpState> tsc_ntp;
    std::optional<bool> matches_log;  ///< Unset where there is nothing to compare with.
};

/// Errors are the estimate less the reference, over every exchange.
struct ReferenceCheck {
    std::optional<double> rate_error;  ///< Of the last period, against the reference's mean one.
    double median_error = 0;
    double error_iqr = 0;
    std::size_t outside_bound = 0;
};

struct Replay {
    Stretch stretch;
    std::size_t index = 0;  ///< Of the stretch.
    EstimatorKind estimator = EstimatorKind::adaptive;
    std::size_t exchanges = 0;  ///< That the estimator could use: at least one.
    ReplayStep last;

    double span = 0;
    double median_bound = 0;                ///< Half of the width.
    std::size_t contradictions = 0;         ///< Exchanges that the bound before them ruled out.
    std::optional<std::size_t> mismatches;  ///< Unset where there is nothing to compare with.
    std::optional<ReferenceCheck> reference;

    /// How much faster than nominal the counter runs, as a fraction.
    [[nodiscard]] double frequency() const {
        return stretch.nominal.seconds / last.estimate.line.period.seconds - 1;
    }
};

struct ReplayedRecording {
    Recording recording;
    std::vector<Replay> links;  ///< In the order in which they began.
};

using StepObserver = std::function<void(std::size_t stretch, const ReplayStep& step)>;

/// Throws where the result shows that a file was misread.
/// The memory that it takes grows with the links, and not with their exchanges.
ReplayedRecording replay(const std::string& path, const StampFileOptions& file_options,
                         const ReplayOptions& options, const StepObserver& observe = {});

}  // namespace meshclock::analysis
