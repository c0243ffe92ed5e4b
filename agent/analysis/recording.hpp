// SPDX-License-Identifier: MIT OR GPL-2.0
// Recorded exchanges, from a stamp log or from a plain stamp file.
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
    std::vector<RecordedExchange> exchanges;
};

struct Recording {
    std::vector<std::string> files;            ///< Oldest first.
    std::vector<Stretch> stretches;            ///< None is empty.
    std::optional<Duration> reference_offset;  ///< What was taken off the reference columns.
    std::vector<std::string> warnings;
};

/// What a stamp file does not say of itself. Each is inferred if it is not given.
struct StampFileOptions {
    std::optional<double> period;
    std::optional<double> reference_offset;
};

/// Reads either kind of file; a log comes with its rotated predecessors.
Recording read_recording(const std::string& path, const StampFileOptions& options);

Recording read_stamp_file(const Rows& rows, const StampFileOptions& options);

/// Whether some counter may have this period: from 1 kHz to 100 GHz.
constexpr bool is_plausible(Period period) {
    return period.seconds >= 1e-11 && period.seconds <= 1e-3;
}

/// A peer's own exchange, seen from here: our reply is its outward leg.
constexpr bool is_turned_round(const Exchange& exchange) {
    return exchange.received < exchange.sent;
}

/// Throws, naming the row, unless the exchange could have happened after those of the stretch.
void check_exchange(const Rows& rows, const Row& row, const Exchange& exchange,
                    const Stretch& stretch);

}  // namespace meshclock::analysis
