// SPDX-License-Identifier: MIT OR GPL-2.0
// How much each believed source counts. A small lie cannot be told from an asymmetric path, so
// nobody is accused here for being far out: its pull is only limited.
#include <cmath>

#include "select/election.hpp"

namespace meshclock {
namespace {

double median(std::vector<double>& values) {
    const auto middle = values.begin() + static_cast<std::ptrdiff_t>(values.size() / 2);
    std::ranges::nth_element(values, middle);
    return values.size() % 2 == 1 ? *middle
                                  : (*middle + *std::max_element(values.begin(), middle)) / 2;
}

/// How far each voter is from the median of all, `ahead` seconds on. A source that is further away
/// speaks against a nearer one only by what its longer path cannot explain. A false residual shows
/// in the time that it implies.
std::vector<double> misses_of(const Election& election, double ahead) {
    const std::vector<Voter>& voters = election.voters;
    const auto offset_of = [ahead](Correction gap, const Neighbour& link) {
        return gap.offset + link.slow.offset + (gap.rate + link.slow.rate) * ahead;
    };
    std::vector<double> offsets;
    offsets.reserve(voters.size());
    for (const Voter& voter : voters) {
        const Neighbour& link = voter.source->link;
        offsets.push_back(
            offset_of(gap_between(election.time->time.fast, link.fast, election.own.now), link));
    }
    std::vector<double> misses;
    misses.reserve(voters.size());
    std::vector<double> seen(voters.size());
    for (std::size_t i = 0; i < voters.size(); ++i) {
        for (std::size_t j = 0; j < voters.size(); ++j) {
            const double slack =
                std::max(voters[j].source->distance - voters[i].source->distance, 0.0);
            seen[j] = std::clamp(offsets[i], offsets[j] - slack, offsets[j] + slack);
        }
        const Neighbour& link = voters[i].source->link;
        const double middle = median(seen);
        const double implied = link.residual ? offset_of(link.residual->gap, link) : offsets[i];
        misses.push_back(std::max(std::abs(offsets[i] - middle), std::abs(implied - middle)));
    }
    return misses;
}

void try_short_cut(const Election& election, Voter& voter, bool routes_found) {
    const unsigned ours = election.time->route.hops;
    const unsigned theirs = voter.source->route.hops;
    const bool alone =
        routes_found && election.time->route.rooted() && voter.source->kind == SourceKind::peer &&
        theirs + 1 < ours &&
        election.count([&](const Voter& any) { return any.source->route.hops <= theirs; }) == 1;
    unsigned& agreed = voter.record->on_trial;
    agreed = alone && voter.verdict->link->restraint == 1 ? agreed + (voter.fresh ? 1 : 0) : 0;
    if (const unsigned needed = election.policy.replies_of_trial; alone && agreed < needed) {
        voter.route.hops = ours - 1;
        voter.tell({Reason::short_cut, static_cast<double>(agreed), static_cast<double>(needed)});
    }
}

/// A claim that no path can explain. Each node's fast part is inside its bound.
std::optional<Grounds> false_claim_of(const Election& election, const Voter& voter) {
    const auto& residual = voter.source->link.residual;
    const double most =
        2 * (election.result.bound->interval.half_width() + voter.interval.half_width());
    if (residual && std::abs(residual->gap.offset) > most) {
        return Grounds{Reason::false_residual, residual->gap.offset, most};
    }
    const Grounds shared{Reason::false_exchange, static_cast<double>(voter.record->disputed)};
    return voter.source->false_exchange ? std::optional{shared} : std::nullopt;
}

}  // namespace

void restrain(Election& election) {
    // With fewer sources there is no majority to go by.
    if (election.starting() || election.voters.size() < 3) {
        return;
    }
    const Policy& policy = election.policy;
    const auto interval_of = [](const Voter& voter) { return voter.source->interval; };
    const double poll = interval_of(std::ranges::min(election.voters, {}, interval_of));
    // A wrong rate shows by the next poll.
    std::vector<double> misses = misses_of(election, poll);
    std::ranges::transform(misses, misses_of(election, 0), misses.begin(), std::ranges::max);
    std::vector<double> sorted = misses;
    const double typical = median(sorted);
    const bool routes_found = election.seconds_since(election.result.memory.rooted_since) >
                              policy.replies_of_trial * poll;
    for (std::size_t i = 0; i < misses.size(); ++i) {
        Voter& voter = election.voters[i];
        Neighbour& link = *voter.verdict->link;
        // A miss that an asymmetry could explain is got used to: at once while the mesh settles.
        double& habit = voter.record->usual_miss;
        const bool explicable = misses[i] <= voter.source->distance;
        if (!routes_found) {
            habit = explicable ? misses[i] : policy.deviations_of_full_pull * typical;
        }
        const double usual = 2 * habit + policy.deviations_of_full_pull * std::sqrt(link.variance);
        if (voter.fresh && explicable) {
            habit += (std::min(misses[i], usual) - habit) / policy.replies_to_get_used;
        }
        if (misses[i] > usual && !voter.source->on_this_host()) {
            link.restraint = std::pow(misses[i] / usual, 2);
            voter.tell({Reason::far_out, misses[i], usual});
        }
        try_short_cut(election, voter, routes_found);
    }
}

// The end of a link that is further from the root polls later, so its view of both fast parts is
// the fresher one, and it computes the residual.
void assign_parts(Election& election) {
    const Route& route = election.result.route;
    const bool preferred = election.count([](const Voter& any) {
        return any.verdict->link->upstream && any.source->prefer;
    }) > 0;
    const auto gives_time = [&](const Voter& voter) {
        return voter.verdict->link->upstream && (voter.source->prefer || !preferred);
    };
    double nearest = INFINITY;
    double least_restraint = INFINITY;
    for (const Voter& voter : election.voters) {
        if (gives_time(voter)) {
            nearest = std::min(nearest, voter.source->distance);
            least_restraint = std::min(least_restraint, voter.verdict->link->restraint);
        }
    }
    for (const Voter& voter : election.voters) {
        const Measurement& source = *voter.source;
        Verdict& verdict = *voter.verdict;
        Neighbour& link = *verdict.link;
        const bool ours = !source.follows(route, election.own.incarnation);
        if (link.upstream || ours) {
            link.residual.reset();
        }
        if (link.upstream ? !gives_time(voter)
                          : !(ours ? source.mutual : link.residual.has_value())) {
            voter.tell({link.upstream ? Reason::not_preferred : Reason::one_way});
            verdict.link.reset();
            continue;
        }
        // When all that is upstream moves, those around us are only late in following.
        link.restraint /= link.upstream ? least_restraint : 1;
        if (source.kind == SourceKind::server) {
            link.asymmetry =
                election.policy.asymmetry *
                std::max(source.distance - election.policy.like_distance * nearest, 0.0);
        }
        if (link.restraint == 1 && verdict.grounds.reason != Reason::short_cut) {
            voter.tell({!source.bounded ? Reason::estimate_only
                        : link.upstream ? Reason::nearest
                                        : Reason::closes_loop,
                        voter.interval.half_width()});
        }
        verdict.state = link.upstream ? SourceState::upstream : SourceState::neighbour;
        const std::optional<Grounds> claim = false_claim_of(election, voter);
        unsigned& disputed = voter.record->disputed;
        disputed = claim ? disputed + (voter.fresh ? 1 : 0) : 0;
        if (disputed > election.policy.replies_to_dispute) {
            voter.tell(*claim);
        }
    }
}

}  // namespace meshclock
