// SPDX-License-Identifier: MIT OR GPL-2.0
// Recorded exchanges, from a stamp log, another daemon's log or a plain stamp file. They are handed
// on as they are read, so a recording may be of any length.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "analysis/rows.hpp"
#include "link/estimator.hpp"

namespace meshclock::analysis {

struct RecordedExchange {
    Exchange exchange;
    std::optional<LinkEstimate> logged;
    std::optional<Timestamp> reference;  ///< True time when the reply came.
};

/// The exchanges that one estimator saw, with none missing between them.
struct Stretch {
    std::string source;
    Period nominal;
    EstimatorKind estimator = EstimatorKind::adaptive;
    std::string release;     ///< Of the agent that logged it, if one did.
    bool from_start = true;  ///< False if that estimator had seen others before.
};

/// Stretches are numbered from 0 as they begin, and may overlap. None is empty.
class ExchangeSink {
public:
    virtual ~ExchangeSink() = default;

    virtual void begin(const Stretch& stretch) = 0;
    virtual void add(std::size_t stretch, const RecordedExchange& recorded) = 0;
    virtual void end(std::size_t stretch) = 0;
};

struct Recording {
    std::vector<std::string> files;            ///< Oldest first.
    std::optional<Duration> reference_offset;  ///< What was taken off the reference columns.
    std::vector<std::string> warnings;
};

/// What a stamp file does not say of itself. Each is inferred if it is not given.
struct StampFileOptions {
    std::optional<double> period;
    std::optional<double> reference_offset;
};

/// Reads any kind of file; a stamp log comes with its rotated predecessors.
Recording read_recording(const std::string& path, const StampFileOptions& options,
                         ExchangeSink& sink);

Recording read_stamp_file(Rows& rows, const StampFileOptions& options, ExchangeSink& sink);

/// The period of the counter that stands in for local times.
constexpr Period kNanosecond{1e-9};

// Beyond these, a file has been misread. The round trips are in seconds.
constexpr double kLargestRateError = 0.1;
constexpr double kShortestRoundTrip = -0.01;  // Coarse timestamps can make one negative.
constexpr double kLongestRoundTrip = 60;
constexpr std::string_view kCheckColumns =
    "check the columns' order and units, and name both in a header such as "
    "t1[ns],t2[s],t3[s],t4[ns]";

/// Whether some counter may have this period: from 1 kHz to 100 GHz.
constexpr bool is_plausible(Period period) {
    return period.seconds >= 1e-11 && period.seconds <= 1e-3;
}

/// A peer's own exchange, seen from here: our reply is its outward leg.
constexpr bool is_turned_round(const Exchange& exchange) {
    return exchange.received < exchange.sent;
}

/// Follows one stretch's exchanges.
class ExchangeCheck {
public:
    explicit ExchangeCheck(const Stretch& stretch)
        : nominal_(stretch.nominal), from_log_(!stretch.release.empty()) {}

    /// Throws, naming the row, unless the exchange could have happened after those before it.
    void admit(const Rows& rows, const Row& row, const Exchange& exchange);

private:
    Period nominal_;
    bool from_log_;
    std::optional<Cycles> first_sent_;
    Cycles last_sent_;
};

}  // namespace meshclock::analysis
