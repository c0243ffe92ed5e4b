// SPDX-License-Identifier: MIT OR GPL-2.0
#include "node/timekeeper.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "node/reply.hpp"

namespace meshclock {
namespace {

// How long the first time waits for a name to resolve, or a slow source to answer.
constexpr double kLongestStartSeconds = 8;
constexpr double kNameWaitSeconds = 2;

std::string describe(const ClockTarget& target) {
    const double bound_ms = target.bound.interval.half_width() * 1e3;
    if (target.status == MESHCLOCK_HOLDOVER) {
        return fmt::format(
            "in holdover: no reference is in reach, and the bound grows from {:.3f} ms", bound_ms);
    }
    return fmt::format("synchronized: within {:.3f} ms, {} {} from a reference", bound_ms,
                       target.hops, target.hops == 1 ? "hop" : "hops");
}

}  // namespace

Timekeeper::Timekeeper(const Self& self, Cycles start)
    : self_(&self),
      start_(start),
      solver_(self.incarnation),
      clock_(self.config.counter, self.config.nominal_period) {}

Verdict Timekeeper::verdict(SourceId source) const {
    return source < solver_.verdicts().size() ? solver_.verdicts()[source] : Verdict{};
}

// The first time is stepped to, so it should not come from whichever source answered first.
bool Timekeeper::may_start(std::span<const Source> sources, Cycles now) const {
    const double waited = self_->config.nominal_period.between(start_, now);
    return self_->config.reference || waited > kLongestStartSeconds ||
           std::all_of(sources.begin(), sources.end(), [waited](const Source& source) {
               return source.heard_out() || (!source.pollable() && waited > kNameWaitSeconds);
           });
}

void Timekeeper::update(std::span<const Source> sources, Cycles now, Actions& actions) {
    if (!solution() && !may_start(sources, now)) {
        return;
    }
    std::vector<const Offer*> offers;
    std::vector<SourceState> before;
    for (const Source& source : sources) {
        const auto& offer = source.offer();
        const bool twin = offer && offer->incarnation != 0 &&
                          std::any_of(offers.begin(), offers.end(), [&](const Offer* other) {
                              return other != nullptr && other->incarnation == offer->incarnation;
                          });
        const bool heeded = (!self_->config.reference || source.kind() == SourceKind::reference) &&
                            !source.watched_only() && !twin;
        before.push_back(verdict(offers.size()).state);
        offers.push_back(offer && heeded ? &*offer : nullptr);
    }

    const std::vector<Verdict>& verdicts = solver_.solve(offers, now);
    for (SourceId id = 0; id < sources.size(); ++id) {
        if (verdicts[id].state == SourceState::falseticker && before[id] != verdicts[id].state) {
            actions.notices.push_back(
                {Notice::Level::warning,
                 fmt::format("{} is not used: no majority of the sources agrees with its time",
                             sources[id].name())});
        }
    }
    if (const auto& solved = solution()) {
        publish(*solved, sources, actions);
    }
}

void Timekeeper::publish(const Solution& solution, std::span<const Source> sources,
                         Actions& actions) {
    const Cycles now = solution.bound.anchor;
    ClockTarget target{
        .line = solution.time.sum(now),
        .bound = solution.bound,
        .error = solution.time.error,
        .status = solution.in_holdover() ? MESHCLOCK_HOLDOVER : MESHCLOCK_SYNCHRONIZED,
        .fresh_until = now,
        .poll = to_seconds(kMaxPoll),
        .hops = solution.route.hops};
    double heaviest = 0;
    reference_id_ = reference_id_of(std::nullopt);
    for (SourceId id = 0; id < sources.size(); ++id) {
        const Source& source = sources[id];
        const Verdict& verdict = solver_.verdicts()[id];
        if (verdict.weight == 0) {
            continue;
        }
        target.poll = std::min(target.poll, source.interval());
        target.stamps = ++target.sources == 1 ? source.worst_stamps()
                                              : std::min(target.stamps, source.worst_stamps());
        if (verdict.state == SourceState::upstream) {
            target.fresh_until = std::max(target.fresh_until, source.fresh_until());
            if (verdict.weight > heaviest) {
                heaviest = verdict.weight;
                reference_id_ = reference_id_of(source.address());
            }
        }
    }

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
    if (target.status != announced_) {
        announced_ = target.status;
        actions.notices.push_back(
            {solution.in_holdover() ? Notice::Level::warning : Notice::Level::info,
             describe(target)});
    }
}

}  // namespace meshclock
