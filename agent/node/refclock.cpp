// SPDX-License-Identifier: MIT OR GPL-2.0
// How a reference clock's samples enter a node.
#include "node/refclock.hpp"

#include "node/state.hpp"

namespace meshclock {

// It offers what a server would, so it votes like one and is weighted like one.
void Source::on_refclock(const RefclockSample& sample, Actions& actions) {
    on_answer(sample.after, 0, actions);
    // The estimator takes the clock's error for a delay each way. With no delay it would have to
    // believe every sample, and would average none of their jitter.
    const Duration error = sample.error + 1ns;
    const Exchange exchange{sample.before, sample.time + error, sample.time - error, sample.after};
    measure({.exchange = exchange, .stamps = {StampSource::user, StampSource::user}}, actions);

    Offer offer;
    offer.neighbour.fast = link_.estimate().line;
    // That of an error spread evenly between its limits.
    offer.neighbour.variance = std::pow(to_seconds(error), 2) / 3;
    make_offer(offer, exchange, actions);
}

SourceId Node::add_refclock(std::string name, Duration poll) {
    return state_->add_refclock(std::move(name), poll);
}

SourceId Node::State::add_refclock(std::string name, Duration poll) {
    const SourceId id = add_source(name, SourceKind::refclock, {});
    sources_[id] = Source(self_, std::move(name), SourceKind::refclock, poll);
    return id;
}

void Node::on_refclock(SourceId source, const RefclockSample& sample, Cycles now,
                       Actions& actions) {
    state_->on_refclock(source, sample, now, actions);
}

void Node::State::on_refclock(SourceId source, const RefclockSample& sample, Cycles now,
                              Actions& actions) {
    sources_.at(source).on_refclock(sample, actions);
    solve(now, actions);
}

}  // namespace meshclock
