// SPDX-License-Identifier: MIT OR GPL-2.0
// Solves when the sources change, publishes the result, and tells the operator what changed.
#pragma once

#include <map>
#include <span>

#include "clock/published_clock.hpp"
#include "node/solver.hpp"
#include "select/jump_watch.hpp"
#include "source/actions.hpp"
#include "source/source.hpp"

namespace meshclock {

class Timekeeper {
public:
    explicit Timekeeper(const Self& self);

    void start_over(Cycles now);
    [[nodiscard]] double tolerance() const { return tolerance_; }
    [[nodiscard]] const Leaps& leaps() const { return leaps_; }
    void set_leap_facts(LeapFacts facts) { leaps_.set_facts(std::move(facts)); }

    void resume(const meshclock_formula& published);
    /// False if the time has been given up.
    bool update(SourceTable& sources, Cycles now, Actions& actions);

    /// Takes the time away from readers.
    meshclock_update withdraw(Cycles now) { return clock_.withdraw(now); }

    /// As it is published and served.
    [[nodiscard]] const std::optional<Solution>& solution() const { return solution_; }
    [[nodiscard]] const PublishedClock& clock() const { return clock_; }

private:
    [[nodiscard]] bool heeds(SourceTable& sources, std::size_t id) const;
    [[nodiscard]] bool may_start(SourceTable& sources, Cycles now) const;
    bool stands(SourceTable& sources, const Held& held, Cycles now);
    void solve(SourceTable& sources, Cycles now, Actions& actions);
    bool give_up(Held& held, Cycles now, Actions& actions);
    [[nodiscard]] ClockTarget target_of(Solution& solution, SourceTable& sources, Actions& actions);
    void publish(ClockTarget target, Actions& actions);

    const Self* self_;
    Leaps leaps_;
    double tolerance_ = kNominalTolerance;
    Cycles start_;
    Solver solver_;
    JumpWatch watch_;
    std::optional<Held> held_;
    std::optional<Solution> solution_;
    PublishedClock clock_;
    meshclock_status announced_ = MESHCLOCK_UNSYNCHRONIZED;
};

}  // namespace meshclock
