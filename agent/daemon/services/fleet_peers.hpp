// SPDX-License-Identifier: MIT OR GPL-2.0
// The peers that this node picks from the names that stand for many hosts.
#pragma once

#include <map>
#include <set>
#include <span>
#include <vector>

#include "daemon/service.hpp"
#include "mesh/fleet.hpp"

namespace meshclock {

/// Those of the addresses at which an agent with these settings listens on this host.
std::vector<Endpoint> own_among(std::span<const Endpoint> addresses, const Settings& settings);

class FleetPeers {
public:
    explicit FleetPeers(const Agent& agent) : agent_(&agent) {}

    /// Whether a name with these addresses is anything but one other host.
    [[nodiscard]] bool is_fleet(std::span<const Endpoint> answer) const;

    /// All the addresses of all such names.
    void set_addresses(std::vector<Endpoint> addresses);

    /// Adds and removes peers, but none at an address that another source has `taken`. Returns
    /// whether one that had been answering has died. `seconds` is the time, from any origin.
    bool review(const NodeReport& report, const std::set<Endpoint>& taken, double seconds);

    [[nodiscard]] std::set<Endpoint> dead() const { return fleet_.dead(); }

private:
    struct Link {
        SourceId id;
        Fleet::Health health = Fleet::Health::on_trial;
    };

    [[nodiscard]] std::vector<Endpoint> in_one_family() const;
    void arrange();
    bool note_aliases(const NodeReport& report, double seconds);

    const Agent* agent_;
    std::vector<Endpoint> addresses_;
    /// Further addresses of this host or of a peer, and until when each is left out.
    std::map<Endpoint, double> aliases_;
    Fleet fleet_;
    std::map<Endpoint, Link> links_;
    std::size_t size_logged_ = 0;
};

}  // namespace meshclock
