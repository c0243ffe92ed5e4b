// SPDX-License-Identifier: MIT OR GPL-2.0
#include "select/select.hpp"

#include "bound/combine.hpp"
#include "select/election.hpp"

namespace meshclock {
namespace {

/// Gives every source a record and a first verdict. Those that give a time become voters.
void enrol(Election& election, const Memory& before) {
    Selection& result = election.result;
    election.voters.reserve(election.sources.size());
    for (std::size_t i = 0; i < election.sources.size(); ++i) {
        const Measurement& source = election.sources[i];
        Record& record = result.memory.records[i];
        const auto old = std::ranges::find(before.records, source.key, &Record::key);
        record =
            old != before.records.end() ? *old : Record{.key = source.key, .jumps = source.jumps};
        Voter voter{&source, &record,      &result.verdicts[i],
                    {},      source.route, source.replies != record.replies};
        // A relay can make one peer appear at many addresses.
        const auto is_elder_twin = [&](const Measurement& other) {
            return other.incarnation == source.incarnation && other.key < source.key &&
                   !other.obstacle;
        };
        if (source.obstacle || source.barred) {
            voter.tell(source.obstacle ? *source.obstacle : Grounds{*source.barred});
        } else if (source.incarnation != 0 &&
                   std::ranges::any_of(election.sources, is_elder_twin)) {
            voter.tell({Reason::duplicate});
        } else {
            voter.tell({source.bounded ? Reason::measuring : Reason::no_bound});
            voter.interval = source.bound.at(election.own.now);
            (source.bounded ? election.voters : election.advisers).push_back(voter);
        }
    }
}

/// The floor may be wrong too, so it gives way when no source could give a later time.
void apply_floor(Election& election) {
    const Timestamp floor = election.policy.floor;
    const auto is_early = [&](const Voter& voter) {
        return !voter.route.local && voter.interval.latest < floor;
    };
    const std::size_t early = election.count(is_early);
    const std::size_t silent =
        std::ranges::count_if(election.sources, [](const Measurement& source) {
            return source.kind != SourceKind::peer && !source.barred && source.obstacle &&
                   text_of(source.obstacle->reason).state != SourceState::refused;
        });
    if (election.count([](const Voter& voter) { return !voter.route.local; }) > early ||
        (election.time == nullptr && silent >= early)) {
        std::erase_if(election.voters, [&](const Voter& voter) {
            return is_early(voter) &&
                   voter.tell({Reason::before_floor, to_seconds(floor - voter.interval.latest)});
        });
    }
}

/// UTC, even in holdover, comes before any local time. Times on two scales are never compared.
void choose_timescale(Election& election) {
    const Solution* time = election.time;
    std::uint64_t best = time != nullptr && !time->route.local ? kUtc : UINT64_MAX;
    for (const Voter& voter : election.voters) {
        if (voter.source->feasible || !voter.route.local) {
            best = std::min(best, voter.route.timescale());
        }
    }
    std::erase_if(election.voters, [&](const Voter& voter) {
        return voter.route.timescale() != best && voter.tell({Reason::not_utc});
    });
    if (time != nullptr && time->route.timescale() != best) {
        election.time = nullptr;
    }
}

// Sources in holdover vote only among themselves: when a reference jumps, they must not outvote it.
void keep_majority(Election& election, bool rooted) {
    std::vector<Interval> votes;
    votes.reserve(election.voters.size());
    for (const Voter& voter : election.voters) {
        if (voter.rooted() == rooted) {
            votes.push_back(voter.interval);
        }
    }
    const Agreement agreement = find_agreement(votes);
    std::erase_if(election.voters, [&](const Voter& voter) {
        if (voter.rooted() != rooted || agreement.size == votes.size()) {
            return false;
        }
        if (2 * agreement.size <= votes.size()) {
            return voter.tell({Reason::no_majority, static_cast<double>(agreement.size),
                               static_cast<double>(votes.size())});
        }
        if (voter.interval.overlaps(agreement.interval)) {
            return false;
        }
        return voter.tell(Reason::outvoted, voter.interval, agreement.interval);
    });
}

/// The best way to a reference, or else to the leader of a group in holdover, which may be us.
std::optional<Route> choose_route(const Election& election) {
    std::optional<Route> best;
    for (const Voter& voter : election.voters) {
        Route route = voter.route;
        route.hops += voter.source->kind == SourceKind::reference ? 0 : 1;
        if (voter.source->feasible &&
            (!best || std::tie(route.root, route.hops, best->vouched) <
                          std::tie(best->root, best->hops, route.vouched))) {
            best = route;
        }
    }
    // A host that would fall back on a local time does better to serve the UTC that it inherited.
    const auto is_local = [](const Measurement& source) { return source.route.local; };
    const bool may_lead =
        election.time != nullptr && !election.time->route.local &&
        (!election.own.inherited || std::ranges::any_of(election.sources, is_local));
    // A node that has never seen a reference knows its rate least well, so it leads last.
    const std::uint64_t own = election.own.incarnation >> 1U | 1U |
                              (election.result.memory.ever_rooted ? 0 : std::uint64_t{1} << 63U);
    return may_lead && (!best || best->root >= own) ? Route{own, 0, election.own.now} : best;
}

/// The first time is stepped to, so it should not come from whichever source answered first.
bool must_wait(Election& election, std::size_t measuring) {
    const std::size_t awaited = election.awaited();
    const std::size_t utc = election.count([](const Voter& voter) { return !voter.route.local; });
    const double poll = std::ranges::max(election.sources, {}, &Measurement::interval).interval;
    const double patience =
        std::min(election.policy.start_polls * poll, election.policy.start_seconds);
    std::optional<Cycles>& until = election.result.memory.waiting_until;
    until = until.value_or(election.own.nominal.after(election.own.now, patience));
    if (election.own.now >= *until || (measuring == 0 && (awaited == 0 || utc > awaited))) {
        return false;
    }
    for (const Voter& voter : election.voters) {
        voter.tell({Reason::waiting, static_cast<double>(awaited + measuring)});
    }
    return true;
}

// Each end of the bound needs more sources behind it than may be lying. But those downstream only
// repeat our own bound, wider, so it is never wider than those upstream allow, or else it would
// grow for ever. With a reference in reach only current sources count, so that a bound once taken
// from a falseticker goes with it.
Bound prove_bound(const Election& election) {
    const Cycles now = election.own.now;
    const bool holds_over = !election.result.route.rooted() && election.time != nullptr;
    std::vector<Bound> all;
    std::vector<Bound> base;
    if (holds_over) {
        all = base = {election.time->bound};
    }
    bool by_peers = false;
    std::vector<Interval> votes;
    votes.reserve(election.voters.size());
    all.reserve(election.voters.size() + 1);
    for (const Voter& voter : election.voters) {
        // One downstream has nothing to add but its own faults, unless there is a majority to go
        // by.
        if (voter.route.hops <= election.result.route.hops ||
            election.voters.size() + (holds_over ? 1 : 0) > 2) {
            all.push_back(voter.source->bound);
        }
        votes.push_back(voter.interval);
        if (voter.verdict->link->upstream && !holds_over) {
            base.push_back(voter.source->bound);
            by_peers = by_peers || voter.source->kind == SourceKind::peer;
        }
    }
    const std::size_t odd = votes.size() - find_agreement(votes).size;
    const auto proved_by = [&](const std::vector<Bound>& bounds, std::size_t minority) {
        const std::size_t feared =
            std::min<std::size_t>(election.policy.liars.value_or(1), minority);
        return tolerant_bound(bounds, std::min(std::max(feared, odd), bounds.size() - 1), now);
    };
    Bound bound = proved_by(base, ((by_peers ? all : base).size() - 1) / 2);
    bound = intersect(bound, proved_by(all, (all.size() + election.untrusted - 1) / 2), now)
                .value_or(bound);
    // What the operator has chosen is believed about its own error, as long as nothing contradicts
    // it.
    for (const Voter& voter : election.voters) {
        const bool chosen =
            voter.source->on_this_host() || (voter.source->named_server && !election.policy.liars);
        if (chosen && odd == 0) {
            bound = intersect(bound, voter.source->bound, now).value_or(bound);
        }
    }
    return bound;
}

/// Fewer sources leave less room for liars, but the loss of one proves nothing. So the bound
/// narrows only as far as new replies bear it out.
Bound narrow_by_news(const Election& election, const Bound& proved) {
    if (election.starting()) {
        return proved;
    }
    std::optional<Bound> known = election.time->bound;
    for (const Voter& voter : election.voters) {
        if (known && voter.fresh) {
            known = intersect(*known, voter.source->bound, election.own.now);
        }
    }
    return hull(proved, known.value_or(proved), election.own.now);
}

/// A wide bound can hide a jump, which shows only once the bound is narrow again. If that width
/// came from a doubt about the counter, the doubt was right.
bool is_beyond_slewing(const Election& election, const Interval& proved) {
    if (election.time == nullptr) {
        return false;
    }
    const Duration gap =
        std::max(proved.earliest - election.own.clock, election.own.clock - proved.latest);
    const auto& [least, most] = election.time->bound.periods;
    const bool doubted =
        election.result.memory.doubt || most.seconds / least.seconds > 1 + 4 * kNominalTolerance;
    return gap > election.policy.longest_slew ||
           (doubted && to_seconds(gap) > election.policy.sudden_widening * proved.half_width());
}

void remember(Election& election, const Bound& bound) {
    Memory& memory = election.result.memory;
    const Cycles now = election.own.now;
    double poll = 0;
    for (const Voter& voter : election.voters) {
        poll = std::max(poll, voter.source->interval);
        voter.verdict->bears_bound = voter.interval.earliest >= bound.interval.earliest ||
                                     voter.interval.latest <= bound.interval.latest;
    }
    const Cycles soon = election.own.nominal.after(now, poll);
    const bool sudden = !election.starting() && memory.tightest &&
                        bound.at(soon).half_width() > election.policy.sudden_widening *
                                                          memory.tightest->at(soon).half_width();
    memory.tightest = sudden ? intersect(*memory.tightest, bound, now).value_or(bound) : bound;
    const Route& route = election.result.route;
    if (election.starting() || election.time->route.root != route.root) {
        memory.rooted_since = now;
    }
    memory.ever_rooted = memory.ever_rooted || route.rooted();
}

/// A clock that states no error joins the estimate, as long as the proved bound allows its time.
void hear_advisers(Election& election) {
    const Interval& proved = election.result.bound->interval;
    for (const Voter& adviser : election.advisers) {
        if (!adviser.source->ready) {
            adviser.tell({Reason::measuring});
        } else if (!adviser.interval.overlaps(proved)) {
            adviser.tell(Reason::outvoted, adviser.interval, proved);
        } else {
            adviser.verdict->link = adviser.source->link;
            adviser.verdict->link->upstream = true;
            election.voters.push_back(adviser);
        }
    }
}

void elect(Election& election) {
    Selection& result = election.result;
    apply_floor(election);
    choose_timescale(election);
    if (election.time != nullptr) {
        judge_contradictions(election);
    }
    const auto is_measuring = [](const Voter& voter) { return !voter.source->ready; };
    const std::size_t measuring = election.count(is_measuring);
    keep_majority(election, true);
    keep_majority(election, false);
    std::erase_if(election.voters, is_measuring);
    if (election.count([](const Voter& any) { return any.rooted() && any.source->feasible; }) > 0) {
        std::erase_if(election.voters, [](const Voter& voter) {
            return !voter.rooted() && voter.tell({Reason::holdover});
        });
    }
    for (const Voter& voter : election.voters) {
        voter.verdict->link = voter.source->link;
    }
    restrain(election);

    const std::optional<Route> route = choose_route(election);
    if (!route || result.disproved || (election.starting() && must_wait(election, measuring))) {
        return;
    }
    result.route = *route;
    std::erase_if(election.voters, [&](const Voter& voter) {
        voter.verdict->link->upstream =
            voter.route.hops < route->hops || voter.source->on_this_host();
        return voter.route.root != route->root && voter.tell({Reason::holdover});
    });
    const Bound proved = prove_bound(election);
    result.disproved = is_beyond_slewing(election, proved.interval);
    result.bound = narrow_by_news(election, proved);
    remember(election, *result.bound);
    settle_doubt(election);
    if (route->rooted()) {
        hear_advisers(election);
    }
    if (route->rooted() || route->hops > 0) {
        assign_parts(election);
    } else {
        // The leader of a group in holdover runs on, and the others follow it.
        std::erase_if(election.voters,
                      [](const Voter& voter) { return voter.tell({Reason::holdover}); });
    }
}

}  // namespace

Selection select(std::span<const Measurement> sources, const Belief& own, const Memory& before,
                 const Policy& policy) {
    Selection result{.verdicts = std::vector<Verdict>(sources.size()), .memory = before};
    result.memory.records.resize(sources.size());
    Election election{sources, own, policy, result, own.time ? &*own.time : nullptr};
    enrol(election, before);
    elect(election);
    for (std::size_t i = 0; i < sources.size(); ++i) {
        Record& record = result.memory.records[i];
        record.replies = sources[i].replies;
        if (!sources[i].obstacle) {
            record.jumps = sources[i].jumps;
            record.restarts = sources[i].restarts;
        }
        // To lose the first vote is no sign that our counter has failed, unless it has just jumped.
        if (election.time == nullptr && sources[i].settled && sources[i].bounded && result.bound &&
            result.verdicts[i].grounds.reason == Reason::outvoted) {
            record.apply(Evidence::ruled_out, own.now);
            record.apart = true;
        }
        if (Verdict& verdict = result.verdicts[i];
            !result.bound || verdict.grounds.reason < Reason::false_exchange) {
            verdict.link.reset();
        }
    }
    return result;
}

}  // namespace meshclock
