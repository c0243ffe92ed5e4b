// SPDX-License-Identifier: MIT OR GPL-2.0
#pragma once

#include <optional>

#include "link/estimator.hpp"
#include "source/config.hpp"

namespace meshclock {

/// How often one source is polled: as configured, or else adapted to its link.
class PollInterval {
public:
    PollInterval(SourceKind kind, std::optional<Duration> fixed);

    [[nodiscard]] double seconds() const;

    /// Takes up another setting.
    void set(SourceKind kind, std::optional<Duration> fixed);

    void on_poll();
    void on_estimate(const LinkEstimate& estimate);

    /// Obeys the kiss code RATE. Each run of ordinary answers undoes one.
    void back_off();
    void on_answer();

    /// Starts a short burst. False if there was one lately, or the source asked for fewer polls.
    bool hurry();

private:
    double min_ = 0;
    double max_ = 0;
    double burst_interval_;
    double interval_ = 0;
    double asked_ = 0;      ///< The least interval that the source accepts.
    unsigned answers_ = 0;  ///< Since that last changed.
    unsigned burst_ = 0;    ///< Quick polls left.
    unsigned calm_ = 0;     ///< Polls until the next burst is allowed.
    std::optional<TimeLine> last_;
    unsigned polls_ = 0;  ///< Since the interval was last judged, like the two sums.
    double news_ = 0;
    double variance_ = 0;
};

}  // namespace meshclock
