// SPDX-License-Identifier: MIT OR GPL-2.0
// Accounts for the bound: its parts, whether it meets its target, and the drift that was really
// seen.
#pragma once

#include <optional>

#include "source/table.hpp"

namespace meshclock {

class BoundWatch {
public:
    explicit BoundWatch(const Self& self) : self_(&self) {}

    /// After each selection. `time` is empty if the node has none.
    void update(const SourceTable& sources, const std::optional<Solution>& time, Cycles now,
                Actions& actions);

    /// The time so far was false. What was seen of the rate stays.
    void start_over() { mark_.reset(); }

    [[nodiscard]] BoundReport report(const SourceTable& sources, Cycles now) const;

private:
    struct Mark {
        Cycles at;
        Timestamp time;
        double error;
    };

    [[nodiscard]] Shortfall shortfall(const SourceTable& sources, Cycles now) const;
    void watch_rate(const std::optional<Solution>& time, Cycles now);

    const Self* self_;
    Shortfall logged_ = Shortfall::none;
    unsigned contrary_ = 0;  ///< Selections in a row that the log does not tell of.

    std::optional<Mark> mark_;            ///< Where the present stretch began.
    std::optional<PeriodRange> periods_;  ///< The least and the most mean period of any stretch.
    unsigned stretches_ = 0;
};

}  // namespace meshclock
