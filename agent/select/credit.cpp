// SPDX-License-Identifier: MIT OR GPL-2.0
#include "select/credit.hpp"

#include <algorithm>

namespace meshclock {
namespace {

// With fewer sources there is no majority to go by.
constexpr std::size_t kQuorum = 3;

// Beyond this many deviations from the median, a source pulls the less the further out it is.
// Honest links hardly get there, so the solution stays that of least squares.
constexpr double kDeviationsOfFullPull = 6;
constexpr double kSuspectRestraint = 4;
constexpr double kPollsToGetUsed = 128;

constexpr double kPollsToDispute = 8;
// Routes and asymmetries are still being found for this long after a start. A short cut is on
// trial for as long.
constexpr double kPollsOfTrial = 32;
// The majority may be the one that is wrong, so no short cut is held back for longer than this.
constexpr double kLongestTrial = 4096;

double median(std::vector<double> values) {
    const auto middle = values.begin() + static_cast<std::ptrdiff_t>(values.size() / 2);
    std::ranges::nth_element(values, middle);
    return values.size() % 2 == 1 ? *middle
                                  : (*middle + *std::max_element(values.begin(), middle)) / 2;
}

/// How far each source's time is from their median.
struct Misses {
    double median = 0;  ///< Less our fast part.
    double typical = 0;
    std::vector<double> each;
};

// A wrong rate shows `ahead` seconds on, and a wrong residual in the time that it implies.
Misses misses_of(std::span<const Claim> claims, const TimeLine& fast, Cycles now, double ahead) {
    const auto total = [ahead](Correction a, Correction b) {
        return a.offset + b.offset + (a.rate + b.rate) * ahead;
    };
    Misses misses;
    for (const Claim& claim : claims) {
        const Neighbour& link = claim.offer->neighbour;
        misses.each.push_back(total(gap_between(fast, link.fast, now), link.slow));
    }
    misses.median = median(misses.each);
    for (double& miss : misses.each) {
        miss = std::abs(miss - misses.median);
    }
    misses.typical = median(misses.each);
    for (std::size_t i = 0; i < claims.size(); ++i) {
        if (const Neighbour& link = claims[i].offer->neighbour; link.residual) {
            misses.each[i] = std::max(
                misses.each[i], std::abs(total(link.residual->gap, link.slow) - misses.median));
        }
    }
    return misses;
}

/// A link may miss by its noise, and by the asymmetry that it has been seen to have.
double restraint_of(double miss, double usual, const Neighbour& link) {
    const double allowed = kDeviationsOfFullPull * std::sqrt(link.variance) + 2 * usual;
    return std::max(1.0, std::pow(miss / allowed, 2));
}

// When all that is upstream moves, those around us are only late in following.
void free_best_upstream(std::span<const Claim> claims, const Route& ours) {
    const auto upstream = [&](const Claim& claim) { return claim.credit->hops < ours.hops; };
    std::optional<double> least;
    for (const Claim& claim : claims) {
        if (upstream(claim) && !claim.credit->excluded) {
            least = std::min(least.value_or(claim.credit->restraint), claim.credit->restraint);
        }
    }
    for (const Claim& claim : claims) {
        if (upstream(claim)) {
            claim.credit->restraint /= least.value_or(1);
        }
    }
}

bool claims_lone_short_cut(const Offer& offer, std::span<const Claim> claims, const Route& ours) {
    return offer.kind == SourceKind::peer && offer.route.hops + 1 < ours.hops &&
           std::ranges::none_of(claims, [&](const Claim& other) {
               return other.offer != &offer && other.offer->route.hops <= offer.route.hops;
           });
}

/// Keeps the start of a spell, and gives its length in polls.
double polls_of(std::optional<Cycles>& since, bool holds, const Offer& offer, Cycles now) {
    since = holds ? since.value_or(now) : std::optional<Cycles>{};
    return offer.neighbour.fast.period.between(since.value_or(now), now) / offer.interval;
}

/// What all sources together show.
struct Consensus {
    Misses present;
    Misses coming;  ///< A poll later.
    Timestamp time;
    double half_width = 0;  ///< Of our bound.
    bool mature = false;
};

/// True if it is further out than an asymmetry of its link could explain.
bool restrain(const Claim& claim, std::size_t i, const Consensus& all) {
    const Neighbour& link = claim.offer->neighbour;
    Credit& credit = *claim.credit;
    const bool inexplicable = all.present.each[i] > link.round_trip / 2;
    const double miss = std::max(all.present.each[i], all.coming.each[i]);
    if (!all.mature) {
        credit.usual_miss = inexplicable ? kDeviationsOfFullPull * all.present.typical : miss;
    } else if (!inexplicable) {
        // Each source's reply brings a step.
        credit.usual_miss += (miss / std::sqrt(credit.restraint) - credit.usual_miss) /
                             kPollsToGetUsed / static_cast<double>(all.present.each.size());
    }
    credit.restraint = claim.offer->local ? 1 : restraint_of(miss, credit.usual_miss, link);
    return inexplicable;
}

/// True while its short cut is not granted.
bool on_trial(const Claim& claim, bool short_cut, bool behaves, Cycles now) {
    Credit& credit = *claim.credit;
    const bool suspect = credit.suspect_since.has_value();
    const double good = polls_of(credit.on_trial_since, short_cut && behaves, *claim.offer, now);
    return short_cut && good <= kPollsOfTrial &&
           polls_of(credit.suspect_since, suspect, *claim.offer, now) <= kLongestTrial;
}

}  // namespace

void assess(std::span<const Claim> claims, const Footing& footing, Cycles now) {
    if (claims.size() < kQuorum) {
        for (const Claim& claim : claims) {
            *claim.credit = {.hops = claim.offer->route.hops};
        }
        return;
    }
    const auto interval_of = [](const Claim& claim) { return claim.offer->interval; };
    const double poll = interval_of(std::ranges::min(claims, {}, interval_of));
    const TimeLine& fast = footing.time.fast;
    Consensus all{misses_of(claims, fast, now, 0), misses_of(claims, fast, now, poll), fast.at(now),
                  footing.bound.at(now).half_width(), footing.age > kPollsOfTrial * poll};
    all.time += from_seconds(all.present.median);

    for (std::size_t i = 0; i < claims.size(); ++i) {
        const Offer& offer = *claims[i].offer;
        Credit& credit = *claims[i].credit;
        const bool peer = offer.kind == SourceKind::peer;
        const bool inexplicable = restrain(claims[i], i, all);
        const bool far_out = credit.restraint > kSuspectRestraint;
        const Interval claimed = offer.bound.at(now);
        credit.excluded =
            peer && far_out && all.present.each[i] > 2 * (all.half_width + claimed.half_width());

        const bool too_tight = peer && !claimed.contains(all.time);
        const bool short_cut = all.mature && claims_lone_short_cut(offer, claims, footing.route);
        const bool held_back = on_trial(claims[i], short_cut, !far_out && !too_tight, now);
        credit.hops = held_back ? footing.route.hops - 1 : offer.route.hops;

        const bool suspect =
            held_back || too_tight || offer.false_share || (far_out && inexplicable);
        credit.disputed = polls_of(credit.suspect_since, suspect, offer, now) > kPollsToDispute;
    }
    free_best_upstream(claims, footing.route);
}

}  // namespace meshclock
