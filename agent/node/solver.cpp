// SPDX-License-Identifier: MIT OR GPL-2.0
#include "node/solver.hpp"

#include <algorithm>

#include "bound/combine.hpp"
#include "ntp/packet.hpp"

namespace meshclock {
namespace {

/// A node that has never seen a reference knows its rate least well, so it leads last.
std::uint64_t leader_id(std::uint64_t incarnation, bool ever_synchronized) {
    return incarnation >> 1U | 1U | (ever_synchronized ? 0 : std::uint64_t{1} << 63U);
}

/// A mesh may be deeper than NTP has strata, so peers stop short of the last.
std::uint8_t stratum_after(const Offer& offer) {
    const int limit = offer.kind == SourceKind::peer ? ntp::kLastStratum - 1 : ntp::kLastStratum;
    return static_cast<std::uint8_t>(std::min(offer.stratum + 1, limit));
}

}  // namespace

const std::vector<Verdict>& Solver::solve(SourceTable& sources,
                                          std::span<const Offer* const> offers, Cycles now) {
    verdicts_.assign(offers.size(), {});
    std::vector<Candidate> members = believed(sources, offers, now);
    apply_credit(members, now);
    const std::optional<Route> route = choose_route(members, now);
    if (!route) {
        return verdicts_;
    }
    std::erase_if(members, [&](const Candidate& other) { return other.route.root != route->root; });
    std::stable_partition(members.begin(), members.end(), [&](const Candidate& member) {
        return member.route.hops + 1 == route->hops;
    });
    const std::optional<Bound> bound = common_bound(members, *route, now);
    if (!bound) {
        return verdicts_;
    }

    if (!solution_ || solution_->route.root != route->root) {
        rooted_ = now;
    }
    if (route->root != kReferenceRoot && route->hops == 0 && solution_) {
        // The leader of a group in holdover runs on, and the others follow it.
        solution_ = {solution_->time, *bound, *route, ntp::kLastStratum};
        solution_->time.confine(*bound);
    } else {
        follow(members, *route, *bound);
    }
    router_.announce(*route);
    ever_synchronized_ = ever_synchronized_ || route->root == kReferenceRoot;
    return verdicts_;
}

// Sources in holdover vote only among themselves: when a reference jumps, they must not outvote it.
std::vector<Solver::Candidate> Solver::believed(SourceTable& sources,
                                                std::span<const Offer* const> offers, Cycles now) {
    std::vector<Candidate> sound;
    for (const bool rooted : {true, false}) {
        std::vector<Candidate> voters;
        std::vector<Interval> votes;
        for (std::size_t i = 0; i < offers.size(); ++i) {
            const Offer* offer = offers[i];
            if (offer == nullptr) {
                sources.begin()[i].credit = {};
            } else if ((offer->route.root == kReferenceRoot) == rooted) {
                verdicts_[i].state = SourceState::falseticker;
                const Interval vote = offer->bound.at(now);
                if (rooted || !solution_ || solution_->bound.at(now).overlaps(vote)) {
                    const bool direct = offer->kind != SourceKind::peer;
                    voters.push_back({offer, &verdicts_[i], &sources.begin()[i].credit,
                                      direct ? Route{kReferenceRoot, 0, now} : offer->route});
                    votes.push_back(vote);
                }
            }
        }
        const std::vector<bool> passed = check_sources(votes);
        for (std::size_t i = 0; i < voters.size(); ++i) {
            if (passed[i]) {
                voters[i].verdict->state = SourceState::standby;
                sound.push_back(voters[i]);
            }
        }
    }
    return sound;
}

void Solver::apply_credit(std::vector<Candidate>& candidates, Cycles now) const {
    if (!solution_) {
        return;
    }
    std::vector<Claim> claims;
    for (const Candidate& candidate : candidates) {
        if (candidate.route.root == solution_->route.root) {
            claims.push_back({candidate.offer, candidate.credit});
        } else {
            *candidate.credit = {.hops = candidate.route.hops};
        }
    }
    assess(claims,
           {solution_->time, solution_->bound, solution_->route,
            self_->config.nominal_period.between(rooted_, now)},
           now);
    for (Candidate& candidate : candidates) {
        candidate.route.hops = candidate.credit->hops;
        candidate.verdict->disputed = candidate.credit->disputed;
        if (candidate.credit->excluded) {
            candidate.verdict->state = SourceState::falseticker;
        }
    }
    std::erase_if(candidates, [](const Candidate& each) { return each.credit->excluded; });
}

std::optional<Route> Solver::choose_route(std::span<const Candidate> candidates, Cycles now) const {
    std::vector<Route> routes;
    for (const Candidate& candidate : candidates) {
        if (candidate.offer->kind == SourceKind::reference) {
            return candidate.route;
        }
        routes.push_back(candidate.route);
    }
    const std::optional<Route> best = router_.best(routes);
    const std::uint64_t own = leader_id(self_->incarnation, ever_synchronized_);
    if (solution_ && (!best || best->root >= own)) {
        return Route{own, 0, now};
    }
    return best;
}

// With a reference in reach only current sources count, so that a bound once taken from a
// falseticker goes with it. Each end of the bound needs more sources behind it than may be lying.
// But those downstream only repeat our own bound, wider, so it is never wider than those upstream
// allow: else it would grow for ever.
std::optional<Bound> Solver::common_bound(std::span<const Candidate> members, const Route& route,
                                          Cycles now) const {
    std::optional<Bound> bound;
    if (route.root != kReferenceRoot && solution_) {
        bound = Bound{now, solution_->bound.at(now), solution_->bound.periods};
    }
    const std::size_t voters = members.size() + (bound ? 1 : 0);

    std::vector<const Bound*> all;
    std::vector<Interval> votes;
    std::vector<const Bound*> upstream;
    bool by_peers = false;
    bool echoes = false;
    for (const Candidate& member : members) {
        const Offer& offer = *member.offer;
        all.push_back(&offer.bound);
        votes.push_back(offer.bound.at(now));
        echoes = echoes || member.route.hops > route.hops;
        if (offer.local || member.route.hops + 1 == route.hops) {
            upstream.push_back(&offer.bound);
            by_peers = by_peers || offer.kind == SourceKind::peer;
        }
    }
    const std::size_t odd = members.size() - largest_group(votes);
    const auto narrow_by = [&](std::span<const Bound* const> bounds, std::size_t among) {
        const std::size_t feared =
            std::min<std::size_t>(self_->config.faults.liars, (among - 1) / 2);
        const Bound proved =
            tolerant_bound(bounds, std::min(std::max(feared, odd), bounds.size() - 1), now);
        bound = bound ? intersect(*bound, proved, now).value_or(*bound) : proved;
    };
    if (!upstream.empty() && !bound) {
        narrow_by(upstream, by_peers ? voters : upstream.size());
    }
    if (!all.empty()) {
        // One source downstream has nothing to add but its own faults.
        narrow_by(all, voters == 2 && echoes ? 3 : voters);
    }
    // A clock on this host is believed as long as nothing contradicts it.
    for (std::size_t i = 0; i < members.size(); ++i) {
        if (members[i].offer->local && odd == 0) {
            narrow_by({&all[i], 1}, 1);
        }
    }
    return bound;
}

// The end of a link that is further from the root polls later, so its view of both fast parts is
// the fresher one, and it computes the residual.
void Solver::follow(std::span<const Candidate> members, const Route& route, const Bound& bound) {
    std::vector<Neighbour> neighbours;
    std::vector<Verdict*> verdicts;
    std::uint8_t stratum = ntp::kLastStratum;
    for (const auto& [offer, verdict, credit, theirs] : members) {
        Neighbour neighbour = offer->neighbour;
        neighbour.upstream = offer->kind == SourceKind::reference || theirs.hops + 1 == route.hops;
        neighbour.restraint = credit->restraint;
        const bool ours = !offer->follows(route, self_->incarnation);
        if (neighbour.upstream || ours) {
            neighbour.residual.reset();
        }
        if (neighbour.upstream || (ours ? offer->mutual : neighbour.residual.has_value())) {
            verdict->state = neighbour.upstream ? SourceState::upstream : SourceState::neighbour;
            neighbours.push_back(neighbour);
            verdicts.push_back(verdict);
        }
        if (neighbour.upstream && route.root == kReferenceRoot) {
            stratum = std::min(stratum, stratum_after(*offer));
        }
    }

    const SplitStep step = split_step(neighbours, bound, solution_ ? solution_->time.misfit : 0);
    double total = 0;
    for (const Residual& residual : step.residuals) {
        total += 1 / residual.variance;
    }
    for (std::size_t i = 0; i < neighbours.size(); ++i) {
        verdicts[i]->weight = 1 / step.residuals[i].variance / total;
        verdicts[i]->variance = step.residuals[i].variance;
        if (!neighbours[i].residual) {
            verdicts[i]->residual = step.residuals[i];
        }
    }
    solution_ = {step.time, bound, route, stratum};
}

}  // namespace meshclock
