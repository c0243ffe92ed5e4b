// SPDX-License-Identifier: MIT OR GPL-2.0
// What a node tells of itself.
#include "node/node.hpp"

namespace meshclock {

std::optional<Interval> Node::utc_at(Cycles counter) const {
    const auto& solution = timekeeper_.solution();
    if (!solution || solution->route.local) {
        return std::nullopt;
    }
    const Interval uniform = solution->bound.at(counter);
    const Duration lead = leaps().timescale().lead_at(uniform.middle());
    return Interval{uniform.earliest - lead, uniform.latest - lead};
}

const meshclock_formula& Node::formula() const {
    static constexpr meshclock_formula kNoTime{};
    return timekeeper_.keeps_local_time() ? kNoTime : timekeeper_.clock().formula();
}

// The host whose system clock is the local time leaves that clock alone.
const meshclock_formula* Node::local_formula() const {
    const bool follows = timekeeper_.keeps_local_time() && timekeeper_.solution()->route.hops > 0;
    return follows ? &timekeeper_.clock().formula() : nullptr;
}

std::optional<Provenance> Node::provenance(Cycles now) const {
    const auto& solution = timekeeper_.solution();
    if (!solution) {
        return std::nullopt;
    }
    return Provenance{solution->stratum, solution->reference_id,
                      leaps().indicator(timekeeper_.clock().served_at(now, LeapMode::step))};
}

NodeReport Node::report(Cycles now) const {
    NodeReport report{self_.incarnation,
                      counts_,
                      {},
                      self_.config.name,
                      now,
                      raw_time(now),
                      formula(),
                      timekeeper_.keeps_local_time(),
                      bound_watch_.report(sources_, now),
                      fleet_.summary(now),
                      provenance(now)};
    const auto ours =
        timekeeper_.solution() ? std::optional{timekeeper_.clock().time_at(now)} : std::nullopt;
    for (const Source& source : sources_) {
        while (source.id() != kSystemClock && report.sources.size() < source.id()) {
            report.sources.emplace_back().removed = true;
        }
        report.sources.push_back(source.report(now, ours));
        report.sources.back().authentication = source.guard().method(server_.gate().keys());
    }
    return report;
}

}  // namespace meshclock
