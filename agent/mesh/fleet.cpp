// SPDX-License-Identifier: MIT OR GPL-2.0
#include "mesh/fleet.hpp"

#include <algorithm>
#include <utility>

namespace meshclock {
namespace {

constexpr double kLeastChance = 0.01;

// Rests must grow, or a walk along a ring of mostly dead hosts would keep starting over.
constexpr double kLongestRestFactor = 16;

}  // namespace

void Roll::add(std::span<const Endpoint> answer, const std::set<Endpoint>& dead) {
    const std::set<Endpoint> given(answer.begin(), answer.end());
    std::erase_if(chances_, [&](const auto& known) { return dead.contains(known.first); });
    if (chances_.size() + given.size() > kMaxSize) {
        chances_.clear();
    }
    for (const Endpoint& member : given) {
        chances_[member] = 1;
    }
    const double left_out =
        1 - static_cast<double>(given.size()) / static_cast<double>(chances_.size());
    for (auto& [member, chance] : chances_) {
        chance *= given.contains(member) ? 1 : left_out;
    }
    std::erase_if(chances_, [](const auto& known) { return known.second < kLeastChance; });
}

std::vector<Endpoint> Roll::members() const {
    std::vector<Endpoint> members;
    members.reserve(chances_.size());
    for (const auto& known : chances_) {
        members.push_back(known.first);
    }
    return members;
}

void Fleet::set_members(std::vector<Endpoint> members, const Endpoint& self, std::size_t peers) {
    members_ = std::move(members);
    self_ = self;
    rings_ = PeerRings(members_, peers);
    std::erase_if(resting_, [this](const auto& resting) {
        return !std::binary_search(members_.begin(), members_.end(), resting.first);
    });
}

std::set<Endpoint> Fleet::review(const std::map<Endpoint, Health>& polled, double now,
                                 double rest) {
    std::set<Endpoint> answering;
    for (const auto& [member, health] : polled) {
        if (health == Health::answering) {
            answering.insert(member);
            resting_.erase(member);
        } else if (health == Health::dead) {
            if (Rest& resting = resting_[member]; resting.length == 0 || resting.until <= now) {
                resting.length = std::clamp(2 * resting.length, rest, kLongestRestFactor * rest);
                resting.until = now + resting.length;
            }
        }
    }

    std::set<Endpoint> wanted;
    const auto want_nearest = [&](const auto& usable) {
        for (const std::size_t index :
             rings_.choose(self_, [&](std::size_t any) { return usable(members_[any]); })) {
            wanted.insert(members_[index]);
        }
    };
    // The first choices, even if dead, so that a host that restarts has its links back at once.
    want_nearest([](const Endpoint&) { return true; });
    // Their replacements.
    want_nearest([&](const Endpoint& member) {
        const auto resting = resting_.find(member);
        return resting == resting_.end() || resting->second.until <= now;
    });
    // A link that works stays until a better one does.
    if (!answering.empty()) {
        want_nearest([&](const Endpoint& member) { return answering.contains(member); });
    }
    return wanted;
}

std::set<Endpoint> Fleet::dead() const {
    std::set<Endpoint> dead;
    for (const auto& resting : resting_) {
        dead.insert(resting.first);
    }
    return dead;
}

}  // namespace meshclock
