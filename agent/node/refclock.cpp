// SPDX-License-Identifier: MIT OR GPL-2.0
// How a reference clock's samples enter a node.
#include "node/refclock.hpp"

#include "node/state.hpp"

namespace meshclock {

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
