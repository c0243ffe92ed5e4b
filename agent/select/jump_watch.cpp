// SPDX-License-Identifier: MIT OR GPL-2.0
#include "select/jump_watch.hpp"

#include <algorithm>

namespace meshclock {
namespace {

// A source that keeps dissenting must not keep the bound wide. It is listened to for this many
// exchanges, in so many spells, and then not until it has agreed for a while.
constexpr std::uint64_t kCredibleExchanges = 8;
constexpr unsigned kCredibleSpells = 3;
constexpr std::uint64_t kExchangesToForgive = 16;

constexpr double kSuddenWidening = 16;

bool from_reference(const Witness* witness) {
    return witness->route().root == kReferenceRoot;
}

/// Whether its latest exchange rules the other time out. A slow path may leave room for both.
bool rules_out(const Witness& witness, const Bound& other) {
    return !witness.latest().at(other.anchor).overlaps(other.interval);
}

/// If it is right, our counter has failed, and its earlier exchanges may count for nothing.
Bound testimony(const Witness& witness, const Dissent& dissent) {
    return witness.exchanges() == dissent.first_exchange ? witness.at_any_rate() : witness.latest();
}

/// True if it has just begun to dissent, and is to be listened to.
bool review(Witness& witness, const Bound& ours, Cycles now) {
    Standing& standing = witness.standing;
    const Bound& theirs = witness.bound();
    // Age widens its bound until it takes ours in, so only a new exchange ends a dissent.
    const Cycles when = standing.dissent && standing.dissent->apart ? theirs.anchor : now;
    const bool apart = !theirs.at(when).overlaps(ours.at(when));
    if (!apart && !witness.jumped()) {
        standing.dissent.reset();
        return false;
    }
    const bool begins = !standing.dissent;
    if (begins) {
        const bool forgiven = witness.exchanges() - standing.last_exchange > kExchangesToForgive;
        standing.spells = forgiven ? 1 : standing.spells + 1;
        standing.first_exchange = witness.exchanges();
    }
    const bool listened_to = standing.spells <= kCredibleSpells &&
                             witness.exchanges() - standing.first_exchange <= kCredibleExchanges;
    // What the others have said against its old claim is no answer to a new one.
    const bool is_new =
        begins ||
        (apart && (!standing.dissent->apart || witness.changed_since(standing.dissent->since)));
    if (is_new) {
        standing.dissent = {now, witness.exchanges(), true, apart};
    }
    standing.dissent->credible = standing.dissent->credible && listened_to;
    standing.last_exchange = witness.exchanges();
    return is_new && standing.dissent->credible;
}

}  // namespace

bool suddenly_wider(const Interval& interval, const Interval& held) {
    return interval.half_width() > kSuddenWidening * held.half_width();
}

/// The witnesses at one instant.
class JumpWatch::Hearing {
public:
    Hearing(const JumpWatch& watch, std::span<Witness* const> witnesses, const Held& held,
            Cycles now)
        : watch_(&watch),
          all_(witnesses),
          held_(&held),
          ours_(held.bound.at(now)),
          now_(now),
          any_reference_(std::ranges::any_of(witnesses, from_reference)) {}

    /// Those further from a reference than we are may only repeat what we told them.
    [[nodiscard]] bool independent(const Witness& witness) const {
        return !any_reference_ ||
               (from_reference(&witness) && witness.route().hops <= watch_->hops_);
    }

    template <typename Test>
    [[nodiscard]] std::size_t count(Test test) const {
        return std::ranges::count_if(all_, [&](const Witness* each) { return test(*each); });
    }

    [[nodiscard]] std::size_t dissenters() const {
        return count([&](const Witness& each) {
            return each.standing.dissent && each.standing.ruling != Ruling::outvoted &&
                   independent(each);
        });
    }

    /// Whether it alone is further from our time than one source may move it. One in holdover may
    /// not move it at all: its counter is as likely to be at fault as ours.
    [[nodiscard]] bool asks_too_much(const Witness& witness) const {
        const NodeConfig& config = *watch_->config_;
        const auto& dissent = witness.standing.dissent;
        if (!dissent || config.reference || held_->kind == Held::Kind::resumed ||
            has_lapsed(dissent->since) || seconded(witness)) {
            return false;
        }
        const Interval theirs = witness.bound().at(now_);
        const double jump = std::max(to_seconds(theirs.earliest - ours_.latest),
                                     to_seconds(ours_.earliest - theirs.latest) -
                                         (from_reference(&witness) ? witness.overslept() : 0));
        return from_reference(&witness) ? jump > to_seconds(config.faults.max_jump)
                                        : jump > 0 || witness.jumped();
    }

    void rule_on(Witness& witness) const {
        Standing& standing = witness.standing;
        if (standing.dissent && held_->kind != Held::Kind::given_up) {
            weigh_against_others(witness, *standing.dissent);
        }
        if (standing.ruling == Ruling::outvoted && !pardoned(witness)) {
            return;
        }
        standing.ruling =
            witness.settled() && asks_too_much(witness) ? Ruling::refused : Ruling::heard;
    }

private:
    [[nodiscard]] bool has_lapsed(Cycles since) const {
        const NodeConfig& config = *watch_->config_;
        return config.nominal_period.between(since, now_) > to_seconds(config.faults.refuse_for);
    }

    [[nodiscard]] bool seconded(const Witness& witness) const {
        return count([&](const Witness& other) {
                   return &other != &witness && other.standing.dissent &&
                          !rules_out(other, witness.latest());
               }) > 0;
    }

    void weigh_against_others(Witness& witness, Dissent& dissent) const {
        const auto against = [&](const Witness& other) {
            return !other.standing.dissent && independent(other) &&
                   other.asked() >= dissent.since && rules_out(other, witness.latest());
        };
        const auto with_news = [&](const Witness& other) {
            return against(other) && from_reference(&other) &&
                   other.route().vouched >= dissent.since;
        };
        const std::size_t needed = std::max<std::size_t>(dissenters(), 1);
        dissent.credible = dissent.credible && count(against) < needed;
        if (count(with_news) >= needed && !witness.bound().at(now_).overlaps(ours_)) {
            witness.standing.ruling = Ruling::outvoted;
            witness.standing.ruled = now_;
        }
    }

    // In holdover our bound grows until it takes in any liar, so to overlap it is not enough.
    [[nodiscard]] bool pardoned(const Witness& witness) const {
        const Standing& standing = witness.standing;
        if (has_lapsed(standing.ruled)) {
            return true;
        }
        if (standing.dissent) {
            return seconded(witness);
        }
        return witness.changed_since(standing.ruled) ||
               count([&](const Witness& other) {
                   return other.standing.ruling == Ruling::heard && !other.standing.dissent &&
                          from_reference(&other) && other.route().vouched > standing.ruled &&
                          other.route().vouched >= witness.asked();
               }) > 0;
    }

    const JumpWatch* watch_;
    std::span<Witness* const> all_;
    const Held* held_;
    Interval ours_;
    Cycles now_;
    bool any_reference_;
};

JumpWatch::Finding JumpWatch::judge(std::span<Witness* const> witnesses, std::size_t unheard,
                                    const Held& held, Cycles now) {
    const bool synchronized = held.kind == Held::Kind::solved && held.route.root == kReferenceRoot;
    hops_ = synchronized ? held.route.hops : hops_;
    Finding finding;
    const Interval ours = held.bound.at(now);
    for (Witness* witness : witnesses) {
        finding.alarm = review(*witness, held.bound, now) || finding.alarm;
    }
    const Hearing hearing(*this, witnesses, held, now);
    for (Witness* witness : witnesses) {
        hearing.rule_on(*witness);
        // To differ from a time that has been given up is no offence.
        witness->standing.spells *= held.kind == Held::Kind::given_up ? 0 : 1;
    }
    if (held.kind == Held::Kind::given_up) {
        return {};
    }

    const auto agrees = [](const Witness& each) {
        return !each.standing.dissent && each.standing.ruling == Ruling::heard;
    };
    const std::size_t dissenters = hearing.dissenters();
    const std::size_t agreeing = hearing.count(
        [&](const Witness& each) { return agrees(each) && hearing.independent(each); });
    std::optional<Bound> rival;
    bool allowed = false;
    for (const Witness* witness : witnesses) {
        const auto& dissent = witness->standing.dissent;
        const bool has_vote = witness->standing.ruling != Ruling::outvoted;
        // Only a new claim is credible in one that has been outvoted.
        if (dissent && (dissent->credible || (has_vote && dissenters > agreeing))) {
            doubted_ = rival ? std::max(doubted_, dissent->since) : dissent->since;
            const Bound theirs = testimony(*witness, *dissent);
            rival = hull(rival.value_or(theirs), theirs, theirs.anchor);
            allowed = allowed || (has_vote && hearing.independent(*witness) &&
                                  !witness->bound().at(now).overlaps(ours) &&
                                  !hearing.asks_too_much(*witness));
        }
    }
    // Against a single source, even those downstream count: each has a counter of its own.
    finding.broken =
        allowed && dissenters > unheard + (dissenters == 1 ? hearing.count(agrees) : agreeing);

    // A dissenter that falls silent has not been shown wrong. Nor has one that no longer dissents,
    // while our bound may rest on what others said before it began.
    const bool all_asked = hearing.count([&](const Witness& each) {
        return agrees(each) && each.asked() < doubted_;
    }) == 0;
    const auto sure = [&](const Witness& each) {
        return each.settled() && !suddenly_wider(each.latest().interval, ours);
    };
    if (rival || (rival_ && hearing.count([&](const Witness& each) {
            return agrees(each) && each.asked() >= doubted_ &&
                   ((synchronized && all_asked && hearing.independent(each) && sure(each)) ||
                    rules_out(each, *rival_));
        }) > 0)) {
        rival_ = rival;
    }
    return finding;
}

}  // namespace meshclock
