// SPDX-License-Identifier: MIT OR GPL-2.0
#include "node/timekeeper.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <utility>

#include "auth/reference_id.hpp"

namespace meshclock {
namespace {

/// By which a server that follows us can tell that we follow it. A loopback address would look like
/// a loop to every client on this host.
std::uint32_t reference_id_of(const std::optional<Endpoint>& upstream) {
    if (!upstream || upstream->address.is_loopback()) {
        return ntp::tag("MESH");
    }
    return auth::reference_id_of(upstream->address);
}

/// A mesh may be deeper than NTP has strata, so peers stop short of the last.
std::uint8_t stratum_after(const Measurement& source) {
    const int limit = ntp::kLastStratum + (source.kind == SourceKind::peer ? -1 : 1);
    return static_cast<std::uint8_t>(std::min(source.stratum + 1, limit));
}

Notice describe(const ClockTarget& target, bool local) {
    const double bound_ms = target.bound.interval.half_width() * 1e3;
    if (local) {
        return {Notice::Level::warning,
                "no source gives UTC, so a local time is kept; readers get no time and no bound"};
    }
    if (target.status == MESHCLOCK_HOLDOVER) {
        return {
            Notice::Level::warning,
            fmt::format("in holdover: no reference is in reach, and the bound grows from {:.3f} ms",
                        bound_ms)};
    }
    return {Notice::Level::info,
            fmt::format("synchronized: within {:.3f} ms, {} {} from a reference", bound_ms,
                        target.hops, target.hops == 1 ? "hop" : "hops")};
}

}  // namespace

void Timekeeper::start_over(Cycles now, const meshclock_formula& earlier) {
    router_ = {};
    memory_ = {};
    held_ = served_ = std::nullopt;
    announced_ = MESHCLOCK_UNSYNCHRONIZED;
    clock_ = {self_->config.counter, self_->config.nominal_period};
    clock_.resume(earlier, now);
    if (const meshclock_formula& formula = clock_.formula();
        formula.status != MESHCLOCK_UNSYNCHRONIZED) {
        const Cycles anchor{formula.anchor};
        held_.emplace().time.fast = {now, clock_.time_at(now), from_fixed(formula.period)};
        held_->bound = {anchor,
                        clock_.interval_at(anchor),
                        {from_fixed(formula.min_period), from_fixed(formula.max_period)}};
        held_->stratum = ntp::kLastStratum - 1;
    }
}

void Timekeeper::measure(const SourceTable& sources, bool watch_plain_servers) {
    measurements_.clear();
    for (const Source& source : sources) {
        Measurement& measurement = measurements_.emplace_back(source.measurement());
        const SourceSpec& spec = source.spec();
        measurement.feasible = source.id() == kSystemClock || router_.feasible(measurement.route);
        if (self_->config.reference && source.id() != kSystemClock) {
            measurement.barred = Reason::reference;
        } else if (source.is_disabled()) {
            measurement.barred = Reason::disabled;
        } else if (spec.options.noselect) {
            measurement.barred = Reason::noselect;
        } else if (watch_plain_servers && spec.kind == SourceKind::server &&
                   spec.auth == SourceAuth{}) {
            measurement.barred = Reason::unauthenticated;
        }
    }
}

Timekeeper::Outcome Timekeeper::update(SourceTable& sources, bool watch_plain_servers, Cycles now,
                                       Actions& actions) {
    const NodeConfig& config = self_->config;
    measure(sources, watch_plain_servers);
    if (!served_) {
        std::vector<const LeapBallot*> ballots;
        for (std::size_t i = 0; i < sources.size(); ++i) {
            if (!measurements_[i].barred) {
                ballots.push_back(&sources.begin()[i].ballot());
            }
        }
        leaps_.review(ballots, std::nullopt, actions);
    }
    Selection selection = select(measurements_,
                                 {now, config.nominal_period, self_->incarnation, held_,
                                  held_ ? clock_.time_at(now) : Timestamp{}, held_ && !served_},
                                 memory_, config.policy);
    if (keeps_local_time() &&
        (!selection.bound || selection.route.timescale() != served_->route.timescale())) {
        start_over(now);
        return update(sources, watch_plain_servers, now, actions);
    }
    memory_ = std::move(selection.memory);
    for (std::size_t i = 0; i < sources.size(); ++i) {
        sources.begin()[i].set_verdict(selection.verdicts[i], now, actions);
        sources.begin()[i].weight = 0;
        sources.begin()[i].leads = false;
    }
    if (selection.disproved) {
        return Outcome::disproved;
    }
    const std::optional<Doubt>& doubt = memory_.doubt;
    if (selection.bound) {
        held_ = served_ = solve(sources, selection);
        router_.announce(selection.route);
        served_->bound = doubt ? hull(held_->bound, doubt->rival, now) : held_->bound;
        publish(target_of(*served_, sources, actions), actions);
    } else if (held_ && doubt) {
        publish({.line = held_->time.sum(now),
                 .bound = hull(held_->bound, doubt->rival, now),
                 .status = MESHCLOCK_HOLDOVER,
                 .fresh_until = now},
                actions);
    }
    return selection.alarm ? Outcome::alarm : Outcome::settled;
}

Solution Timekeeper::solve(SourceTable& sources, const Selection& selection) const {
    Solution solution = held_.value_or(Solution{});
    solution.bound = *selection.bound;
    solution.route = selection.route;
    std::vector<Neighbour> links;
    std::vector<Source*> used;
    links.reserve(sources.size());
    used.reserve(sources.size());
    std::uint8_t stratum = UINT8_MAX;
    for (std::size_t i = 0; i < sources.size(); ++i) {
        if (const auto& link = selection.verdicts[i].link) {
            links.push_back(*link);
            used.push_back(&sources.begin()[i]);
            if (link->upstream && measurements_[i].bounded) {
                stratum = std::min(stratum, stratum_after(measurements_[i]));
            }
        }
    }
    // In holdover the stratum stays, as other daemons' does. The root distance tells of the age.
    solution.stratum = solution.route.rooted() || !held_ ? stratum : solution.stratum;
    solution.reference_id = reference_id_of(std::nullopt);
    if (links.empty()) {
        solution.time.confine(solution.bound);
        return solution;
    }
    const SplitStep step = split_step(links, solution.bound, solution.time.misfit);
    solution.time = step.time;
    double total = 0;
    for (const Residual& residual : step.residuals) {
        total += 1 / residual.variance;
    }
    Source* leader = nullptr;
    for (std::size_t i = 0; i < used.size(); ++i) {
        used[i]->residual = step.residuals[i];
        used[i]->weight = 1 / step.residuals[i].variance / total;
        if (links[i].upstream && (leader == nullptr || used[i]->weight > leader->weight)) {
            leader = used[i];
        }
    }
    if (leader != nullptr) {
        leader->leads = true;
        solution.reference_id =
            solution.route.local ? ntp::kLocalTimeId : reference_id_of(leader->address());
    }
    return solution;
}

ClockTarget Timekeeper::target_of(const Solution& solution, const SourceTable& sources,
                                  Actions& actions) {
    const Cycles now = solution.bound.anchor;
    ClockTarget target{
        .line = solution.time.sum(now),
        .bound = solution.bound,
        .error = solution.time.error,
        .status = solution.route.rooted() ? MESHCLOCK_SYNCHRONIZED : MESHCLOCK_HOLDOVER,
        .fresh_until = now,
        .poll = to_seconds(kMaxPoll),
        .hops = solution.route.hops};
    std::vector<const LeapBallot*> ballots;
    for (const Source& source : sources) {
        if (const auto& link = source.verdict().link) {
            target.poll = std::min(target.poll, source.interval());
            target.stamps = ++target.sources == 1 ? source.worst_stamps()
                                                  : std::min(target.stamps, source.worst_stamps());
            if (link->upstream) {
                ballots.push_back(&source.ballot());
                target.fresh_until = std::max(target.fresh_until, source.fresh_until());
            }
        }
    }
    leaps_.review(ballots, target.line, actions);
    return target;
}

void Timekeeper::publish(ClockTarget target, Actions& actions) {
    target.timescale = leaps_.timescale();
    target.tai = leaps_.tai();
    auto update = clock_.aim_at(target);
    if (!update) {
        actions.notices.push_back({Notice::Level::warning,
                                   "the sources' time is outside the years 1970 to 2116; ignored"});
        return;
    }
    // The page promises UTC.
    actions.local_update = keeps_local_time();
    if (!keeps_local_time()) {
        update->flags |= actions.update ? actions.update->flags : 0;
        actions.update = update;
    }
    if (std::exchange(announced_, target.status) != target.status) {
        actions.notices.push_back(describe(target, keeps_local_time()));
    }
}

}  // namespace meshclock
