// SPDX-License-Identifier: MIT OR GPL-2.0
#pragma once

#include <optional>

#include "link/estimator.hpp"
#include "source/config.hpp"

namespace meshclock {

/// How often one source is polled: as configured, or else adapted to its link.
class PollInterval {
public:
    /// `fixed` is the node's setting for all sources.
    PollInterval(const SourceSpec& spec, std::optional<Duration> fixed);

    /// Takes up other settings.
    void set(const SourceSpec& spec, std::optional<Duration> fixed);

    [[nodiscard]] double seconds() const;
    [[nodiscard]] bool is_fixed() const { return min_ == max_ && needed_ >= max_; }

    /// The bound needs a poll within so many seconds. It gets that, if the source may be asked so
    /// often.
    void need(double seconds);

    /// Whether this poll is the last of a burst, or the first, so that a long wait follows.
    bool on_poll();
    void on_answer();
    void on_estimate(const LinkEstimate& estimate);

    /// Obeys the kiss code RATE and its poll field. Each run of ordinary answers halves the wait.
    void back_off(std::int8_t poll);

    /// Starts a short burst, unless there were several lately or the source asked for fewer polls.
    /// A pool's member gets one only from a node that is `starting`.
    void hurry(bool starting);

private:
    double min_ = 0;
    double max_ = 0;
    double quickest_ = 0;  ///< For the sake of the bound.
    double needed_ = INFINITY;
    double burst_interval_;
    bool pool_;
    double interval_ = 0;
    double asked_ = 0;                 ///< The least interval that the source accepts.
    unsigned answers_ = 0;             ///< Since that last changed.
    unsigned burst_ = 0;               ///< Quick polls left.
    unsigned debt_ = 0;                ///< Polls until the bursts so far are paid for.
    std::optional<unsigned> retries_;  ///< Left of the opening, until the first answer.
    bool in_step_ = true;              ///< It was last polled together with the other sources.

    std::optional<TimeLine> last_;
    unsigned polls_ = 0;  ///< Since the interval was last judged, like the two sums.
    double news_ = 0;
    double variance_ = 0;
};

}  // namespace meshclock
