// SPDX-License-Identifier: MIT OR GPL-2.0
// How a peer that names this node becomes a source in return, and stops being one.
#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "node/node.hpp"

namespace meshclock {
namespace {

// An adopted peer stays for this many of its own polls after it last named this node.
constexpr double kPollsToStay = 12;
constexpr double kLeastStaySeconds = 5;

}  // namespace

void Node::adopt(const Arrival& in, Actions& actions) {
    const ntp::MeshField& field = *in.packet.mesh;
    if (!field.named || field.incarnation == self_.incarnation) {
        return;
    }
    const auto known = std::ranges::find_if(sources_, [&](const Source& source) {
        return source.address() == in.from || source.incarnation() == field.incarnation;
    });
    const double their_poll = std::min(std::ldexp(1.0, in.packet.poll), to_seconds(kMaxPoll));
    const auto is_adopted = [](const Source& source) { return source.adopted_until.has_value(); };
    if (known != sources_.end()) {
        if (is_adopted(*known)) {
            keep_adopted(*known, their_poll, in.now);
        }
    } else if (std::ranges::count_if(sources_, is_adopted) < long{kMaxAdoptedPeers}) {
        const SourceId id = add_source({format_endpoint(in.from), SourceKind::peer});
        set_address(id, in.from, in.now);
        keep_adopted(sources_[id], their_poll, in.now);
        actions.notices.push_back(
            {Notice::Level::info,
             fmt::format("{} names this node, and is a peer in return", sources_[id].name())});
    }
}

void Node::keep_adopted(Source& source, double poll, Cycles now) const {
    source.adopted_until =
        self_.config.nominal_period.after(now, std::max(kPollsToStay * poll, kLeastStaySeconds));
}

void Node::dismiss_adopted(Cycles now, Actions& actions) {
    const auto has_left = [now](const Source& source) {
        return source.adopted_until.value_or(now) < now;
    };
    for (auto source = sources_.begin();
         (source = std::ranges::find_if(sources_, has_left)) != sources_.end();) {
        actions.notices.push_back(
            {Notice::Level::info,
             fmt::format("{} no longer names this node, and is dropped", source->name())});
        remove_source(source->id(), now, actions);
    }
}

}  // namespace meshclock
