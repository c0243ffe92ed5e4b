// SPDX-License-Identifier: MIT OR GPL-2.0
// A node's view of its fleet: who is in it, by what the resolver says, and whom to poll.
#pragma once

#include <cstddef>
#include <map>
#include <set>
#include <span>
#include <vector>

#include "base/address.hpp"
#include "mesh/peer_choice.hpp"

namespace meshclock {

/// The addresses that one name has given. Some resolvers give only a few at a time, so an address
/// is forgotten once chance no longer explains why the answers lack it.
class Roll {
public:
    static constexpr std::size_t kMaxSize = 65536;

    /// Those that are `dead` are forgotten as soon as an answer lacks them.
    void add(std::span<const Endpoint> answer, const std::set<Endpoint>& dead);

    /// In ascending order.
    [[nodiscard]] std::vector<Endpoint> members() const;

private:
    /// For each: how likely a member is to be left out of all the answers since its last.
    std::map<Endpoint, double> chances_;
};

/// Times are in seconds, from any origin.
class Fleet {
public:
    enum class Health {
        on_trial,
        answering,
        dead,
    };

    /// `members` ascend, and lack this host. `self` places it among them.
    void set_members(std::vector<Endpoint> members, const Endpoint& self, std::size_t peers);

    /// Given the health of those that are polled now, says whom to poll. That is at most three
    /// times `peers`, of which at most `peers` go on answering. A dead member is passed over for
    /// `rest`, and for twice as long at each further failure.
    std::set<Endpoint> review(const std::map<Endpoint, Health>& polled, double now, double rest);

    /// Those that were dead when they were last polled.
    [[nodiscard]] std::set<Endpoint> dead() const;

private:
    struct Rest {
        double until = 0;
        double length = 0;
    };

    std::vector<Endpoint> members_;
    Endpoint self_;
    PeerRings rings_{{}, 0};
    std::map<Endpoint, Rest> resting_;
};

}  // namespace meshclock
