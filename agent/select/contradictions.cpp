// SPDX-License-Identifier: MIT OR GPL-2.0
// When a source contradicts the node, either it or our counter is at fault. A counter that fails
// moves every source alike, so the sources that have been asked since then decide.
#include "select/election.hpp"

namespace meshclock {
namespace {

bool is_trusted(const Voter& voter) {
    return voter.record->trust == Trust::trusted;
}

bool rules_out(const Voter& voter, const Bound& claim) {
    return !voter.source->bound.at(claim.anchor).overlaps(claim.interval);
}

class Hearing {
public:
    explicit Hearing(Election& election)
        : all_(election),
          policy_(election.policy),
          now_(election.own.now),
          ours_(election.result.memory.tightest.value_or(election.time->bound)) {
        for (const Voter& voter : all_.voters) {
            if (voter.rooted()) {
                most_hops_ = std::min(most_hops_.value_or(kMaxHops), voter.route.hops + 1);
            }
        }
        if (const Route& route = all_.time->route; most_hops_ && route.rooted()) {
            most_hops_ = std::max(*most_hops_, route.hops);
        }
    }

    /// Takes in what a source has said since the last selection.
    void review(const Voter& voter) const {
        const Measurement& source = *voter.source;
        Record& record = *voter.record;
        const bool restarted = source.restarts != record.restarts && !is_trusted(voter);
        const bool jumped = source.jumps != record.jumps || restarted;
        const bool apart = is_apart(voter);
        const bool was_apart = record.apart && !is_trusted(voter);
        const bool news = voter.fresh && all_.time->route.rooted();
        record.overslept = std::max(is_trusted(voter) ? 0 : record.overslept, source.overslept);
        record.suspected += voter.fresh ? 1 : 0;
        record.agreed = apart || jumped ? 0 : record.agreed + (news ? 1 : 0);
        record.apart = apart;
        // A counter that stalls uses up its host's alarms, and that host then starts over.
        const bool heeded = record.alarms < (restarted ? 2 : 1) * policy_.alarms;
        if (jumped || (apart && !was_apart)) {
            // One that has cried wolf too often stays outvoted, and is not heeded for a small jump.
            if ((heeded || record.trust != Trust::outvoted) &&
                record.apply(apart ? Evidence::contradicts : Evidence::jumps, now_)) {
                all_.result.alarm = all_.result.alarm || heeded || (apart && !was_apart);
                record.alarms += record.alarms <= policy_.alarms || restarted || !was_apart ? 1 : 0;
            }
        } else if (!apart && source.settled && voter.fresh) {
            record.apply(Evidence::agrees, now_);
        }
        record.alarms = record.agreed >= policy_.replies_to_pardon ? 0 : record.alarms;
        if (record.agreed >= policy_.replies_to_pardon || has_lapsed(record)) {
            record.apply(Evidence::pardoned, now_);
        }
    }

    /// Rules on a source that is not trusted. True if the bound must cover its time.
    [[nodiscard]] bool rule_on(const Voter& accused) const {
        const Measurement& source = *accused.source;
        Record& record = *accused.record;
        const std::size_t support = std::max<std::size_t>(1, all_.count([&](const Voter& other) {
            return !is_trusted(other) && has_say(other) && !rules_out(other, source.latest);
        }));
        // A peer that has not heard from a reference since may have been paused along with us.
        const std::size_t against = all_.count([&](const Voter& other) {
            return is_trusted(other) && has_say(other) && other.source->asked >= record.since &&
                   (!accused.rooted() || other.route.vouched >= record.since) &&
                   rules_out(other, source.latest);
        });
        const std::size_t opposed =
            (all_.starting() ? all_.awaited() : 0) +
            all_.count([&](const Voter& other) { return is_trusted(other) && has_say(other); });
        const bool leads = has_say(accused) && support > opposed;
        const bool apart = is_apart(accused);
        if (apart && against >= support) {
            record.apply(Evidence::ruled_out, now_);
        } else if (leads && support > 1) {
            record.apply(Evidence::seconded, now_);
        }
        const Interval ours = ours_.at(source.bound.anchor);
        if (record.trust == Trust::outvoted) {
            return !accused.tell(Reason::outvoted, source.bound.interval, ours);
        }
        accused.tell(Reason::jumped, source.bound.interval, ours);
        if (apart && support == 1 && asks_too_much(accused)) {
            accused.tell({Reason::max_jump, accused.verdict->grounds.value,
                          accused.rooted() ? to_seconds(policy_.max_jump) : 0});
        } else if (apart && has_say(accused)) {
            // A lone peer may have been paused, and will find that out when it next hears from a
            // reference. Until then even those downstream, which have counters too, are heeded.
            const bool firm = source.settled && accused.route.vouched >= record.since;
            all_.result.disproved =
                all_.result.disproved ||
                (leads && (support > 1 || firm || all_.count(is_trusted) == 0)) ||
                (firm && record.suspected > policy_.replies_to_believe);
        }
        return apart || leads || record.alarms <= policy_.alarms;
    }

private:
    /// Age widens a bound until it takes in any other, so only a new reply clears a source.
    [[nodiscard]] bool is_apart(const Voter& voter) const {
        const Cycles when = is_trusted(voter) ? now_ : voter.source->bound.anchor;
        return !voter.source->bound.at(when).overlaps(ours_.at(when));
    }

    /// Those further from a reference than we are may only repeat what we told them.
    [[nodiscard]] bool has_say(const Voter& voter) const {
        return !most_hops_ || (voter.rooted() && voter.route.hops <= *most_hops_);
    }

    [[nodiscard]] bool has_lapsed(const Record& record) const {
        return all_.seconds_since(record.since) > to_seconds(policy_.refuse_for);
    }

    /// A source in holdover may not move us at all: its counter is as likely at fault as ours.
    [[nodiscard]] bool asks_too_much(const Voter& voter) const {
        const Interval ours = ours_.at(now_);
        if (all_.own.inherited || ours.latest < policy_.floor || has_lapsed(*voter.record) ||
            voter.source->kind == SourceKind::reference) {
            return false;
        }
        const double jump =
            std::max(to_seconds(voter.interval.earliest - ours.latest),
                     to_seconds(ours.earliest - voter.interval.latest) - voter.record->overslept);
        return !voter.rooted() || jump > to_seconds(policy_.max_jump);
    }

    Election& all_;
    const Policy& policy_;
    Cycles now_;
    Bound ours_;
    std::optional<unsigned>
        most_hops_;  ///< Of those with a say. Empty if no reference is in reach.
};

}  // namespace

void judge_contradictions(Election& election) {
    const Hearing hearing(election);
    for (const Voter& voter : election.voters) {
        hearing.review(voter);
    }
    std::optional<Doubt>& doubt = election.result.memory.doubt;
    std::vector<Doubt> doubts;
    for (const Voter& voter : election.voters) {
        if (!is_trusted(voter) && hearing.rule_on(voter)) {
            doubts.push_back({voter.record->since, voter.source->latest});
        }
    }
    election.contested = !doubts.empty();
    if (election.contested) {
        // An earlier claim may have been the true one, so it stays covered.
        doubts.push_back(doubt.value_or(doubts.front()));
        doubt = std::ranges::max(doubts, {}, [](const Doubt& any) { return any.rival.anchor; });
        for (const Doubt& each : doubts) {
            doubt = {std::max(doubt->since, each.since),
                     hull(doubt->rival, each.rival, doubt->rival.anchor)};
        }
    }
    election.untrusted =
        std::erase_if(election.voters, [](const Voter& voter) { return !is_trusted(voter); });
}

// A suspect that falls silent has not been shown wrong, so its time stays covered until then too.
void settle_doubt(Election& election) {
    std::optional<Doubt>& doubt = election.result.memory.doubt;
    if (!doubt || election.contested) {
        return;
    }
    const auto asked = [&](const Voter& voter) { return voter.source->asked >= doubt->since; };
    const auto refutes = [&](const Voter& voter) {
        return asked(voter) && rules_out(voter, doubt->rival);
    };
    if (election.count(refutes) > 0 ||
        (election.result.route.rooted() && std::ranges::all_of(election.voters, asked))) {
        doubt.reset();
    }
}

}  // namespace meshclock
