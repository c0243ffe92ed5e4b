// SPDX-License-Identifier: MIT OR GPL-2.0
#include "mesh/route.hpp"

#include <algorithm>
#include <tuple>

namespace meshclock {
namespace {

// A root is forgotten only after this many others, long after its routes have drained.
constexpr std::size_t kRootsRemembered = 32;

}  // namespace

bool Router::feasible(const Route& offer) const {
    return offer.hops < kMaxHops &&
           std::none_of(announced_.begin(), announced_.end(), [&](const Route& ours) {
               return ours.root == offer.root && offer.hops >= ours.hops &&
                      offer.vouched <= ours.vouched;
           });
}

void Router::announce(const Route& route) {
    Route record = route;
    const auto known = std::find_if(announced_.begin(), announced_.end(),
                                    [&](const Route& old) { return old.root == route.root; });
    if (known != announced_.end()) {
        record.vouched = std::max(record.vouched, known->vouched);
        announced_.erase(known);
    } else if (announced_.size() == kRootsRemembered) {
        announced_.erase(announced_.begin());
    }
    announced_.push_back(record);
}

}  // namespace meshclock
