// SPDX-License-Identifier: MIT OR GPL-2.0
// Solves when the sources change, publishes the result, and tells the operator what changed.
#pragma once

#include <map>
#include <span>

#include "clock/published_clock.hpp"
#include "node/actions.hpp"
#include "node/solver.hpp"
#include "select/jump_watch.hpp"
#include "source/source.hpp"

namespace meshclock {

class Timekeeper {
public:
    /// It gives `self` a new incarnation whenever it gives up its time.
    Timekeeper(Self& self, Cycles start);

    void resume(const meshclock_formula& published);
    void update(std::span<Source> sources, Cycles now, Actions& actions);

    /// Takes the time away from readers.
    meshclock_update withdraw(Cycles now) { return clock_.withdraw(now); }

    /// As it is published and served.
    [[nodiscard]] const std::optional<Solution>& solution() const { return solution_; }
    [[nodiscard]] const PublishedClock& clock() const { return clock_; }
    [[nodiscard]] std::uint32_t reference_id() const { return reference_id_; }
    [[nodiscard]] Verdict verdict(SourceId source) const;

private:
    [[nodiscard]] bool heeds(std::span<const Source> sources, SourceId id) const;
    [[nodiscard]] bool may_start(std::span<const Source> sources, Cycles now) const;
    bool stands(std::span<Source> sources, const Held& held, Cycles now);
    void solve(std::span<const Source> sources, Cycles now, Actions& actions);
    void give_up(std::span<Source> sources, Held& held, Cycles now, Actions& actions);
    [[nodiscard]] ClockTarget target_of(const Solution& solution, std::span<const Source> sources,
                                        Actions& actions);
    void publish(ClockTarget target, Actions& actions);

    Self* self_;
    Cycles start_;
    Solver solver_;
    JumpWatch watch_;
    std::optional<Held> held_;
    std::optional<Solution> solution_;
    std::vector<Verdict> verdicts_;  ///< With the states that the operator sees.
    /// Until when a source is not named again for a state, so that one that flaps fills no log.
    std::map<std::pair<SourceId, SourceState>, Cycles> hushed_;
    PublishedClock clock_;
    meshclock_status announced_ = MESHCLOCK_UNSYNCHRONIZED;
    std::uint32_t reference_id_ = 0;
};

}  // namespace meshclock
