// SPDX-License-Identifier: MIT OR GPL-2.0
#include "node/timekeeper.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

namespace meshclock {
namespace {

// How long the first time waits for a name to resolve, or a slow source to answer.
constexpr double kLongestStartSeconds = 8;
constexpr double kNameWaitSeconds = 2;

constexpr double kPollsBetweenComplaints = 64;

/// By which a server that follows us can tell that we follow it. A loopback address would look like
/// a loop to every client on this host.
std::uint32_t reference_id_of(const std::optional<Endpoint>& upstream) {
    if (!upstream || !upstream->address.is_v4() || upstream->address.is_loopback()) {
        return ntp::tag("MESH");
    }
    return ntp::ByteReader(std::span(upstream->address.bytes).last<4>()).take<std::uint32_t>();
}

double tolerance_for(Period measured, Period nominal) {
    const bool far = std::abs(measured.seconds / nominal.seconds - 1) > kNominalTolerance;
    return far ? kWidestTolerance : kNominalTolerance;
}

std::string describe(const ClockTarget& target) {
    const double bound_ms = target.bound.interval.half_width() * 1e3;
    if (target.status == MESHCLOCK_HOLDOVER) {
        return fmt::format(
            "in holdover: no reference is in reach, and the bound grows from {:.3f} ms", bound_ms);
    }
    return fmt::format("synchronized: within {:.3f} ms, {} {} from a reference", bound_ms,
                       target.hops, target.hops == 1 ? "hop" : "hops");
}

// However wide the sources' bounds have become, ours must still show a jump, if one comes.
Bound bound_to_hold(const std::optional<Held>& held, const Bound& solved, Cycles now) {
    if (held && held->kind == Held::Kind::solved &&
        suddenly_wider(solved.at(now), held->bound.at(now))) {
        return held->bound;
    }
    return solved;
}

/// What to tell the operator of a source that comes into this state.
std::optional<std::string> complaint(const Source& source, SourceState state,
                                     const std::optional<Held>& held, Cycles now) {
    if (state == SourceState::falseticker) {
        return "is not used: no majority of the sources agrees with its time";
    }
    if (state == SourceState::disputed) {
        return "is disputed, and its pull is limited: the other sources do not bear out its time, "
               "its bound or its distance";
    }
    if (state == SourceState::jumped && held) {
        return fmt::format(
            "is refused: its time has jumped by {:+.3f} s, which is more than max_jump lets one "
            "source move the clock; if it is right, add a second source or raise max_jump",
            to_seconds(source.witness().bound().at(now).earliest - held->line.at(now)));
    }
    return std::nullopt;
}

}  // namespace

Timekeeper::Timekeeper(const Self& self)
    : self_(&self),
      solver_(self),
      watch_(self.config),
      clock_(self.config.counter, self.config.nominal_period) {}

void Timekeeper::start_over(Cycles now) {
    const Self& self = *self_;
    start_ = now;
    solver_ = Solver(self);
    watch_ = JumpWatch(self.config);
    held_.reset();
    solution_.reset();
    clock_ = {self.config.counter, self.config.nominal_period};
    announced_ = MESHCLOCK_UNSYNCHRONIZED;
    const Period nominal = self.config.nominal_period;
    if (const auto& warm = self.config.warm_start; warm && fits(*warm, nominal)) {
        tolerance_ = std::max(tolerance_, tolerance_for(warm->period, nominal));
    }
}

void Timekeeper::resume(const meshclock_formula& published) {
    clock_.resume(published, start_);
    if (const meshclock_formula& formula = clock_.formula();
        formula.status != MESHCLOCK_UNSYNCHRONIZED) {
        tolerance_ = tolerance_for(from_fixed(formula.period), self_->config.nominal_period);
        const Cycles anchor{formula.anchor};
        held_ = {Held::Kind::resumed,
                 {start_, clock_.time_at(start_), from_fixed(formula.period)},
                 {anchor,
                  clock_.interval_at(anchor),
                  {from_fixed(formula.min_period), from_fixed(formula.max_period)}}};
    }
}

// A relay can make one peer appear at many addresses.
bool Timekeeper::heeds(SourceTable& sources, std::size_t id) const {
    const Source& source = sources.begin()[id];
    const auto is_twin = [&](const Source& other) {
        return other.incarnation() == source.incarnation() && other.testifies();
    };
    return source.testifies() && !source.watched_only() &&
           (!self_->config.reference || source.kind() == SourceKind::reference) &&
           (source.incarnation() == 0 ||
            std::none_of(sources.begin(), sources.begin() + id, is_twin));
}

// The first time is stepped to, so it should not come from whichever source answered first.
bool Timekeeper::may_start(SourceTable& sources, Cycles now) const {
    const double waited = self_->config.nominal_period.between(start_, now);
    const bool again = held_ && held_->kind == Held::Kind::given_up;
    return self_->config.reference || (waited > kLongestStartSeconds && !again) ||
           std::all_of(sources.begin(), sources.end(), [waited](const Source& source) {
               return source.heard_out() || (!source.pollable() && waited > kNameWaitSeconds);
           });
}

bool Timekeeper::update(SourceTable& sources, Cycles now, Actions& actions) {
    if (!solution_) {
        std::vector<const LeapBallot*> ballots;
        for (const Source& source : sources) {
            if (!source.watched_only()) {
                ballots.push_back(&source.ballot());
            }
        }
        leaps_.review(ballots, std::nullopt, actions);
    }
    if (held_ && !stands(sources, *held_, now)) {
        return give_up(*held_, now, actions);
    }
    if (solution_ || may_start(sources, now)) {
        solve(sources, now, actions);
    }
    const std::optional<Bound>& rival = watch_.rival();
    std::optional<Solution> solved = solver_.solution();
    if (!solved) {
        if (held_ && rival) {
            publish({.line = {now, held_->line.at(now), held_->line.period},
                     .bound = hull(held_->bound, *rival, now),
                     .status = MESHCLOCK_HOLDOVER,
                     .fresh_until = now},
                    actions);
        }
        return true;
    }
    if (held_ && held_->kind != Held::Kind::given_up &&
        !held_->bound.at(now).overlaps(solved->bound.at(now))) {
        return give_up(*held_, now, actions);
    }
    held_ = {Held::Kind::solved, solved->time.sum(now), bound_to_hold(held_, solved->bound, now),
             solved->route};
    if (!solution_) {
        for (Source& source : sources) {
            source.witness().reconcile(solved->bound, now);
        }
    }
    if (rival) {
        solved->bound = hull(solved->bound, *rival, now);
    }
    solution_ = solved;
    publish(target_of(*solution_, sources, actions), actions);
    return true;
}

bool Timekeeper::stands(SourceTable& sources, const Held& held, Cycles now) {
    std::vector<Witness*> witnesses;
    std::size_t unheard = 0;
    for (std::size_t id = 0; id < sources.size(); ++id) {
        if (heeds(sources, id)) {
            witnesses.push_back(&sources.begin()[id].witness());
        } else if (!solution_ && sources.begin()[id].pollable() &&
                   !sources.begin()[id].heard_out()) {
            ++unheard;
        }
    }
    const JumpWatch::Finding finding = watch_.judge(witnesses, unheard, held, now);
    if (finding.alarm) {
        for (Source& source : sources) {
            source.doubt();
        }
    }
    return !finding.broken;
}

void Timekeeper::solve(SourceTable& sources, Cycles now, Actions& actions) {
    std::vector<const Offer*> offers;
    for (std::size_t id = 0; id < sources.size(); ++id) {
        const auto& offer = sources.begin()[id].offer();
        const bool heard = sources.begin()[id].witness().standing.ruling == Ruling::heard;
        offers.push_back(offer && heard && heeds(sources, id) ? &*offer : nullptr);
    }
    const std::vector<Verdict>& verdicts = solver_.solve(sources, offers, now);
    for (std::size_t id = 0; id < sources.size(); ++id) {
        Verdict verdict = verdicts[id];
        if (const Ruling ruling = sources.begin()[id].witness().standing.ruling;
            ruling != Ruling::heard) {
            verdict.state =
                ruling == Ruling::refused ? SourceState::jumped : SourceState::falseticker;
        } else if (verdict.disputed && verdict.weight > 0) {
            verdict.state = SourceState::disputed;
        }
        if (std::exchange(sources.begin()[id].verdict, verdict).state == verdict.state) {
            continue;
        }
        auto& hushed = sources.begin()[id].hushed;
        std::erase_if(hushed, [now](const auto& entry) { return entry.second <= now; });
        const auto text = complaint(sources.begin()[id], verdict.state, held_, now);
        const Cycles until = self_->config.nominal_period.after(
            now, kPollsBetweenComplaints * sources.begin()[id].interval());
        if (text && hushed.try_emplace(verdict.state, until).second) {
            actions.notices.push_back(
                {Notice::Level::warning, fmt::format("{} {}", sources.begin()[id].name(), *text)});
        }
    }
}

bool Timekeeper::give_up(Held& held, Cycles now, Actions& actions) {
    tolerance_ = kWidestTolerance;
    held.kind = Held::Kind::given_up;
    solver_ = Solver(*self_);
    watch_ = JumpWatch(self_->config);
    solution_.reset();
    announced_ = MESHCLOCK_UNSYNCHRONIZED;
    actions.update = withdraw(now);
    actions.notices.push_back(
        {Notice::Level::warning,
         "unsynchronized: the sources disprove our bound, so this host was paused, its counter has "
         "jumped or changed its rate, or their time has; measuring afresh"});
    return false;
}

ClockTarget Timekeeper::target_of(Solution& solution, SourceTable& sources, Actions& actions) {
    const Cycles now = solution.bound.anchor;
    ClockTarget target{.line = solution.time.sum(now),
                       .bound = solution.bound,
                       .error = solution.time.error,
                       .status = solution.route.root != kReferenceRoot ? MESHCLOCK_HOLDOVER
                                                                       : MESHCLOCK_SYNCHRONIZED,
                       .fresh_until = now,
                       .poll = to_seconds(kMaxPoll),
                       .hops = solution.route.hops};
    std::vector<const LeapBallot*> ballots;
    double heaviest = 0;
    solution.reference_id = reference_id_of(std::nullopt);
    for (std::size_t id = 0; id < sources.size(); ++id) {
        const Source& source = sources.begin()[id];
        const Verdict& verdict = solver_.verdicts()[id];
        if (verdict.weight == 0) {
            continue;
        }
        target.poll = std::min(target.poll, source.interval());
        target.stamps = ++target.sources == 1 ? source.worst_stamps()
                                              : std::min(target.stamps, source.worst_stamps());
        if (verdict.state == SourceState::upstream) {
            ballots.push_back(&source.ballot());
            target.fresh_until = std::max(target.fresh_until, source.fresh_until());
            if (verdict.weight > heaviest) {
                heaviest = verdict.weight;
                solution.reference_id = reference_id_of(source.address());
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
    if (actions.update) {
        update->flags |= actions.update->flags;
    }
    actions.update = update;
    tolerance_ = tolerance_for(target.line.period, self_->config.nominal_period);
    if (target.status != announced_) {
        announced_ = target.status;
        actions.notices.push_back(
            {target.status == MESHCLOCK_HOLDOVER ? Notice::Level::warning : Notice::Level::info,
             describe(target)});
    }
}

}  // namespace meshclock
