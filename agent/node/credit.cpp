// SPDX-License-Identifier: MIT OR GPL-2.0
#include "node/credit.hpp"

#include <algorithm>

namespace meshclock {
namespace {

// With fewer sources there is no majority to go by.
constexpr std::size_t kQuorum = 3;

// As in Huber's estimator, a source's pull stops growing at this many deviations from the median.
// Honest links hardly get there, so the solution stays that of least squares.
constexpr double kDeviationsOfFullPull = 6;
constexpr double kSuspectRestraint = 2;

constexpr double kPollsToDispute = 8;
// Routes and asymmetries are still being found for this long after a start. A short cut is on
// trial for as long.
constexpr double kPollsOfTrial = 32;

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

double restraint_of(const Misses& misses, std::size_t i, const Neighbour& link, double misfit) {
    const double deviation = std::max(std::sqrt(variance_of(link, misfit)), misses.typical);
    return std::max(1.0, misses.each[i] / (kDeviationsOfFullPull * deviation));
}

/// The asymmetry around here, as no single source can inflate it.
double usual_misfit(std::span<const Claim> claims, double own) {
    std::vector<double> misfits;
    for (const Claim& claim : claims) {
        misfits.push_back(claim.offer->neighbour.misfit.value_or(own));
    }
    return median(misfits);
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

}  // namespace

void assess(std::span<const Claim> claims, const Footing& footing, Cycles now) {
    if (claims.size() < kQuorum) {
        for (const Claim& claim : claims) {
            *claim.credit = {.hops = claim.offer->route.hops};
        }
        return;
    }
    const double poll = std::ranges::min(claims, {}, [](const Claim& claim) {
                            return claim.offer->interval;
                        }).offer->interval;
    const Misses present = misses_of(claims, footing.time.fast, now, 0);
    const Misses coming = misses_of(claims, footing.time.fast, now, poll);
    const Timestamp majority = footing.time.fast.at(now) + from_seconds(present.median);
    const double misfit = usual_misfit(claims, footing.time.misfit);
    const bool mature = footing.age > kPollsOfTrial * poll;
    const double half_width = footing.bound.at(now).half_width();

    for (std::size_t i = 0; i < claims.size(); ++i) {
        const Offer& offer = *claims[i].offer;
        const Neighbour& link = offer.neighbour;
        Credit& credit = *claims[i].credit;
        const bool peer = offer.kind == SourceKind::peer;
        // Half a round trip is the most that the link's own asymmetry can explain.
        const bool inexplicable = present.each[i] > link.round_trip / 2;
        credit.restraint = offer.local || !(mature || inexplicable)
                               ? 1
                               : std::max(restraint_of(present, i, link, misfit),
                                          restraint_of(coming, i, link, misfit));
        const bool far_out = credit.restraint > kSuspectRestraint;
        credit.excluded = peer && far_out && present.each[i] > 2 * half_width + link.round_trip;

        const Interval claimed = offer.bound.at(now);
        const bool too_tight = peer && !claimed.contains(majority);
        const bool short_cut = mature && claims_lone_short_cut(offer, claims, footing.route);
        const bool passed = polls_of(credit.on_trial_since, short_cut && !far_out && !too_tight,
                                     offer, now) > kPollsOfTrial;
        const bool held_back = short_cut && !passed;
        credit.hops = held_back ? footing.route.hops - 1 : offer.route.hops;

        const bool suspect = held_back || too_tight || (far_out && inexplicable);
        credit.disputed = polls_of(credit.suspect_since, suspect, offer, now) > kPollsToDispute;
    }
}

}  // namespace meshclock
