// SPDX-License-Identifier: MIT OR GPL-2.0
// From the sources' measurements to the published clock: selection, CTP, and the formula.
#pragma once

#include <algorithm>
#include <optional>

#include "clock/published_clock.hpp"
#include "source/table.hpp"

namespace meshclock {

class Timekeeper {
public:
    enum class Outcome {
        settled,
        alarm,      ///< The sources must be measured again.
        disproved,  ///< The node must start over.
    };

    explicit Timekeeper(const Self& self)
        : self_(&self), clock_(self.config.counter, self.config.nominal_period) {}

    /// Forgets the time, and carries on from `earlier` if that has one.
    void start_over(Cycles now, const meshclock_formula& earlier = {});

    /// `watch_plain_servers` takes the vote from servers that are not authenticated.
    Outcome update(SourceTable& sources, bool watch_plain_servers, Cycles now, Actions& actions);

    /// Takes the time away from readers.
    meshclock_update withdraw(Cycles now) { return clock_.withdraw(now); }

    void set_leap_facts(LeapFacts facts) { leaps_.set_facts(std::move(facts)); }

    /// As it is published and served.
    [[nodiscard]] const std::optional<Solution>& solution() const { return served_; }
    [[nodiscard]] const PublishedClock& clock() const { return clock_; }
    [[nodiscard]] const Leaps& leaps() const { return leaps_; }
    [[nodiscard]] bool keeps_local_time() const { return served_ && served_->route.local; }

    /// Whether some source is a suspect, or the bound still covers the time of one.
    [[nodiscard]] bool is_in_doubt() const {
        return memory_.doubt ||
               std::ranges::count(memory_.records, Trust::suspect, &Record::trust) > 0;
    }

    /// Until when the first time waits for more sources.
    [[nodiscard]] std::optional<Cycles> waiting_until() const {
        return served_ ? std::nullopt : memory_.waiting_until;
    }

private:
    void measure(const SourceTable& sources, bool watch_plain_servers);
    Solution solve(SourceTable& sources, const Selection& selection) const;
    ClockTarget target_of(const Solution& solution, const SourceTable& sources, Actions& actions);
    void publish(ClockTarget target, Actions& actions);

    const Self* self_;
    Leaps leaps_;
    Router router_;
    Memory memory_;
    std::vector<Measurement> measurements_;  ///< In the order of the sources.
    std::optional<Solution> held_;           ///< With the bound that holds if the counter is sound.
    std::optional<Solution> served_;         ///< Empty while the time is only an earlier agent's.
    PublishedClock clock_;
    meshclock_status announced_ = MESHCLOCK_UNSYNCHRONIZED;
};

}  // namespace meshclock
