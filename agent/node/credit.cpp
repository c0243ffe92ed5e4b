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
constexpr double kPollsToGetUsed = 128;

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

/// A link may miss by its noise, and by the asymmetry that it has been seen to have.
double restraint_of(double miss, double usual, const Neighbour& link) {
    return std::max(1.0, miss / (kDeviationsOfFullPull * std::sqrt(link.variance) + 2 * usual));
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
    const bool mature = footing.age > kPollsOfTrial * poll;
    const double half_width = footing.bound.at(now).half_width();

    for (std::size_t i = 0; i < claims.size(); ++i) {
        const Offer& offer = *claims[i].offer;
        const Neighbour& link = offer.neighbour;
        Credit& credit = *claims[i].credit;
        const bool peer = offer.kind == SourceKind::peer;
        // Half a round trip is the most that the link's own asymmetry can explain.
        const bool inexplicable = present.each[i] > link.round_trip / 2;
        const double miss = std::max(present.each[i], coming.each[i]);
        if (!mature) {
            credit.usual_miss = inexplicable ? kDeviationsOfFullPull * present.typical : miss;
        } else if (!inexplicable) {
            // Each source's reply brings a step.
            credit.usual_miss += (miss / credit.restraint - credit.usual_miss) / kPollsToGetUsed /
                                 static_cast<double>(claims.size());
        }
        credit.restraint = offer.local ? 1 : restraint_of(miss, credit.usual_miss, link);
        const bool far_out = credit.restraint > kSuspectRestraint;
        const Interval claimed = offer.bound.at(now);
        credit.excluded =
            peer && far_out && present.each[i] > 2 * (half_width + claimed.half_width());

        const bool too_tight = peer && !claimed.contains(majority);
        const bool short_cut = mature && claims_lone_short_cut(offer, claims, footing.route);
        const bool passed = polls_of(credit.on_trial_since, short_cut && !far_out && !too_tight,
                                     offer, now) > kPollsOfTrial;
        const bool held_back = short_cut && !passed;
        credit.hops = held_back ? footing.route.hops - 1 : offer.route.hops;

        const bool suspect =
            held_back || too_tight || offer.false_share || (far_out && inexplicable);
        credit.disputed = polls_of(credit.suspect_since, suspect, offer, now) > kPollsToDispute;
    }
}

}  // namespace meshclock
