// SPDX-License-Identifier: MIT OR GPL-2.0
#include "daemon/services/fleet_peers.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <utility>

#include "daemon/log.hpp"
#include "daemon/services/source_slots.hpp"
#include "host/net/name_lookup.hpp"

namespace meshclock {
namespace {

// After this long the address may have gone to another host.
constexpr double kAliasSeconds = 3600;

bool is_v4(const Endpoint& endpoint) {
    return endpoint.address.is_v4();
}

Fleet::Health health_of(const SourceReport& source) {
    if (source.state == SourceState::refused || is_silent(source)) {
        return Fleet::Health::dead;
    }
    return source.reach != 0 ? Fleet::Health::answering : Fleet::Health::on_trial;
}

Endpoint listener_of(const Settings& settings) {
    return settings.listen.value_or(Endpoint{Address{}, kNtpPort});
}

}  // namespace

std::vector<Endpoint> own_among(std::span<const Endpoint> addresses, const Settings& settings) {
    const Endpoint listen = listener_of(settings);
    const bool everywhere = is_wildcard(listen.address);
    const std::vector<Address> own = everywhere ? own_addresses() : std::vector{listen.address};
    std::vector<Endpoint> found;
    std::ranges::copy_if(addresses, std::back_inserter(found), [&](const Endpoint& any) {
        return any.port == listen.port && ((everywhere && any.address.is_loopback()) ||
                                           std::ranges::find(own, any.address) != own.end());
    });
    return found;
}

bool FleetPeers::is_fleet(std::span<const Endpoint> answer) const {
    return answer.size() > 2 || (answer.size() == 2 && is_v4(answer[0]) == is_v4(answer[1])) ||
           !own_among(answer, agent_->settings).empty();
}

// With both families each host would be a member twice. The rule must give all hosts the same
// one, and must not change its mind while a new host has only one of its two records.
std::vector<Endpoint> FleetPeers::in_one_family() const {
    std::vector<Endpoint> v4;
    std::vector<Endpoint> v6;
    std::ranges::partition_copy(addresses_, std::back_inserter(v4), std::back_inserter(v6), is_v4);
    if (v4.empty() || v6.empty()) {
        return addresses_;
    }
    if (const Address listen = listener_of(agent_->settings).address; listen != Address{}) {
        return listen.is_v4() ? v4 : v6;
    }
    const bool routes_v4 = own_address_towards(v4.front()).has_value();
    const bool routes_v6 = own_address_towards(v6.front()).has_value();
    return (routes_v4 != routes_v6 ? routes_v4 : 2 * v4.size() >= v6.size()) ? v4 : v6;
}

void FleetPeers::set_addresses(std::vector<Endpoint> addresses) {
    std::ranges::sort(addresses);
    addresses.erase(std::unique(addresses.begin(), addresses.end()), addresses.end());
    addresses_ = std::move(addresses);
    arrange();
}

void FleetPeers::arrange() {
    std::vector<Endpoint> members = in_one_family();
    Endpoint self = listener_of(agent_->settings);
    const std::vector<Endpoint> own =
        members.empty() ? members : own_among(members, agent_->settings);
    if (!own.empty()) {
        self = own.front();
    } else if (!members.empty() && is_wildcard(self.address)) {
        // It is not listed yet, and this is how it probably will be.
        self.address = own_address_towards(members.front()).value_or(self.address);
    }
    if (std::exchange(size_logged_, members.size()) != members.size()) {
        log_info(fmt::format("the fleet has {} {}, and this host is {}among them", members.size(),
                             members.size() == 1 ? "address" : "addresses",
                             own.empty() ? "not " : ""));
    }
    std::erase_if(members, [&](const Endpoint& member) {
        return aliases_.contains(member) || std::ranges::binary_search(own, member);
    });
    fleet_.set_members(std::move(members), self, agent_->settings.fleet.peers);
}

/// One agent behind two addresses would vote twice. Returns whether the aliases have changed.
bool FleetPeers::note_aliases(const NodeReport& report, double seconds) {
    bool changed =
        std::erase_if(aliases_, [&](const auto& old) { return old.second < seconds; }) > 0;
    for (const auto& [address, link] : links_) {
        const SourceReport& source = report.sources[link.id];
        const auto is_elder_twin = [&source](const SourceReport& other) {
            return !other.removed && !other.adopted && other.reach != 0 &&
                   other.incarnation == source.incarnation &&
                   std::tie(other.received, source.address) >
                       std::tie(source.received, other.address);
        };
        if (source.incarnation == report.incarnation ||
            (source.incarnation != 0 && source.reach != 0 &&
             std::ranges::any_of(report.sources, is_elder_twin))) {
            aliases_[address] = seconds + kAliasSeconds;
            changed = true;
        }
    }
    return changed;
}

bool FleetPeers::review(const NodeReport& report, const std::set<Endpoint>& taken, double seconds) {
    if (note_aliases(report, seconds)) {
        arrange();
    }
    bool lost_one = false;
    std::map<Endpoint, Fleet::Health> polled;
    for (auto& [address, link] : links_) {
        const Fleet::Health before = std::exchange(link.health, health_of(report.sources[link.id]));
        lost_one =
            lost_one || (before == Fleet::Health::answering && link.health == Fleet::Health::dead);
        polled[address] = link.health;
    }
    std::set<Endpoint> wanted =
        fleet_.review(polled, seconds, to_seconds(agent_->settings.fleet.lookup_interval));
    std::erase_if(wanted, [&](const Endpoint& member) { return taken.contains(member); });

    Node& node = agent_->node;
    for (auto link = links_.begin(); link != links_.end();) {
        if (wanted.erase(link->first) == 0) {
            node.remove_source(link->second.id, report.at, agent_->actions);
            link = links_.erase(link);
        } else {
            ++link;
        }
    }
    for (const Endpoint& member : wanted) {
        const SourceId id = node.add_source({format_endpoint(member), SourceKind::peer});
        node.set_address(id, member, report.at);
        links_[member] = {id};
    }
    return lost_one;
}

}  // namespace meshclock
