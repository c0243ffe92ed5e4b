// SPDX-License-Identifier: MIT OR GPL-2.0
// Replies that are sent together leave in turn, each well after the transmit time that it states.
// Stating a later one could break a client's bound. So the receive time is made late by as much as
// the transmit time is early: the client sees a longer path, but a symmetric one.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>

namespace meshclock {

/// Learns that lag, in counts of the counter.
class ReplyLag {
public:
    /// For the reply at `place` among `count`. It leaves about halfway through its share of the
    /// call.
    [[nodiscard]] std::int64_t of(std::size_t place, std::size_t count) const {
        return static_cast<std::int64_t>(making_ * static_cast<double>(count) +
                                         sending_ * (static_cast<double>(place) + 0.5));
    }

    /// What `count` replies took in all.
    void learn(std::size_t count, std::int64_t making, std::int64_t sending) {
        follow(making_, static_cast<double>(making) / static_cast<double>(count));
        follow(sending_, static_cast<double>(sending) / static_cast<double>(count));
    }

private:
    // Steps of a fixed share find the median, so being preempted once does not count.
    static void follow(double& estimate, double sample) {
        constexpr double kStep = 1.05;
        estimate = std::clamp(sample, estimate / kStep, estimate * kStep + 1);
    }

    double making_ = 0;
    double sending_ = 0;
};

}  // namespace meshclock
