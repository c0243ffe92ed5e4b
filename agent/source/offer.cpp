// SPDX-License-Identifier: MIT OR GPL-2.0
#include "source/offer.hpp"

namespace meshclock {
namespace {

// Exceeds the difference between any two nominal rates, so news never gets fresher in a loop.
constexpr double kAgeInflation = 1.002;

}  // namespace

Offer offer_of_server(const ntp::Packet& reply, const TimeLine& link) {
    Offer offer;
    offer.stratum = reply.stratum;
    offer.neighbour.fast = link;
    // Even a perfect server reports one unit of dispersion, as it must round up.
    offer.neighbour.variance =
        std::pow(ntp::from_short(std::max(reply.root_dispersion, 1U) - 1), 2);
    return offer;
}

Offer offer_of_peer(const ntp::MeshField& field, const ntp::MeshField::Solution& theirs,
                    const Exchange& exchange, const TimeLine& link, Period nominal) {
    const double since_sent = to_seconds(link.at(exchange.received) - field.raw_sent);
    Offer offer;
    offer.kind = SourceKind::peer;
    offer.route = {theirs.root, theirs.hops,
                   nominal.after(exchange.sent, -kAgeInflation * to_seconds(theirs.route_age))};
    offer.neighbour.fast = {exchange.received,
                            theirs.fast + from_seconds(since_sent * (1 + theirs.fast_rate)),
                            {link.period.seconds * (1 + theirs.fast_rate)}};
    offer.neighbour.slow = {theirs.slow, theirs.slow_rate};
    offer.neighbour.error = theirs.error;
    offer.neighbour.fast_variance = std::pow(theirs.fast_deviation, 2);
    if (theirs.hops > 0) {
        offer.neighbour.misfit = std::pow(theirs.asymmetry, 2);
    }
    if (const auto& residual = field.residual) {
        offer.neighbour.residual =
            Residual{{residual->offset, residual->rate}, std::pow(residual->deviation, 2)}
                .reversed();
    }
    offer.incarnation = field.incarnation;
    offer.mutual = field.shared.has_value();
    return offer;
}

}  // namespace meshclock
