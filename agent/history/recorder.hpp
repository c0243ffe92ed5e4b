// SPDX-License-Identifier: MIT OR GPL-2.0
// Turns what the agent sees of its clock into spans and events. It makes no system call.
#pragma once

#include <meshclock/page.h>

#include <vector>

#include "history/line_format.hpp"

namespace meshclock::history {

/// The clock at one moment.
struct Sighting {
    Timestamp system_time;
    meshclock_status status = MESHCLOCK_UNSYNCHRONIZED;
    Timestamp time{};  ///< This and the bound mean nothing without a status.
    Duration bound{};
    std::optional<Duration> fleet_bound{};
};

class Recorder {
public:
    static constexpr Duration kStep = 10s;

    explicit Recorder(const Sighting& first) : last_(first), date_(date_of(first)) {}

    /// The formulas of the last sighting have run on for `elapsed`, and come to `end`. Those of
    /// `next` take over at that same moment.
    void observe(Duration elapsed, const Sighting& end, const Sighting& next);

    /// These hold until they are set again.
    void set_sources(const std::vector<std::string>& names, Chain chain);

    /// At the moment of the last sighting. A flood of events is counted, and not kept.
    void note(std::string kind, std::string text);

    /// Ends the span that is open.
    void close();

    /// What is ready to be written. The caller takes it away.
    std::vector<Entry> finished;

private:
    static constexpr double kMostEventsAtOnce = 64;

    [[nodiscard]] Timestamp date_of(const Sighting& sighting) const;
    void redate(Duration shift);

    Sighting last_;
    Duration known_offset_{};  ///< Of the system clock, when there last was a time.
    Timestamp date_;           ///< Of the last sighting.
    std::optional<Span> open_;
    Span context_;  ///< Only its sources and its chain are used.
    std::vector<std::string> in_use_;
    std::optional<Timestamp> lost_at_ = date_;  ///< From when dates are only the system clock's.
    double allowance_ = kMostEventsAtOnce;
    std::size_t omitted_ = 0;
};

}  // namespace meshclock::history
