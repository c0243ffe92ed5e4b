// SPDX-License-Identifier: MIT OR GPL-2.0
#include "daemon/services/names.hpp"

#include <algorithm>
#include <utility>

namespace meshclock {
namespace {

using Role = SourceSlots::Role;

// The sources are reviewed once in their shortest poll interval, within these seconds.
constexpr double kQuickestReview = 0.25;
constexpr double kSlowestReview = 64;

// Each new member of a pool gets a burst of polls, which a host that hears no replies should not
// keep sending to other people's servers.
constexpr double kPoolPatience = 16;

}  // namespace

Names::Names(Agent agent) : agent_(std::move(agent)), last_review_(agent_.counter.read()) {
    Names::on_reload();
}

void Names::on_reload() {
    anchors_.apply_settings(agent_.counter.read());
    apply_settings();
}

void Names::describe(AgentStatus& status) const {
    if (status.fleet) {
        anchors_.describe(*status.fleet);
    }
}

/// Those of the settings, and the other anchors that are not among this node's sources already.
std::vector<SourceSetting> Names::all_peers() const {
    const Settings& settings = agent_.settings;
    std::vector<SourceSetting> peers = settings.peers;
    for (const SourceSetting& anchor : anchors_.peers()) {
        const auto is_it = [&](const SourceSetting& any) {
            const std::string name = anchor_name(any.target);
            return name == anchor.name || name == anchor_name(anchor.target);
        };
        if (std::ranges::none_of(peers, is_it) && std::ranges::none_of(settings.servers, is_it)) {
            peers.push_back(anchor);
        }
    }
    return peers;
}

/// Out of `items_` if it is there, and otherwise new.
Names::Item Names::take_item(const SourceSetting& setting, Role role) {
    const auto old = std::ranges::find_if(
        items_, [&](const Item& item) { return item.slots.stands_for(setting, role); });
    if (old != items_.end()) {
        Item item = std::move(*old);
        items_.erase(old);
        return item;
    }
    Item item{{agent_, setting, role}, numeric_endpoint(setting.target)};
    if (!item.fixed) {
        item.watch.emplace(setting.target);
    }
    return item;
}

void Names::apply_settings() {
    const Cycles now = agent_.counter.read();
    const Settings& settings = agent_.settings;
    const std::vector<SourceSetting> peers = all_peers();
    std::vector<Item> wanted;
    std::set<Endpoint> fixed;
    for (const auto& [list, role] : {std::pair{&settings.servers, Role::server},
                                     {&settings.pools, Role::pool},
                                     {&peers, Role::peer}}) {
        for (const SourceSetting& setting : *list) {
            Item& item = wanted.emplace_back(take_item(setting, role));
            item.slots.resize(item.is_fleet ? 0 : item.fixed ? 1 : setting.count, now);
            if (item.fixed) {
                fixed.insert(*item.fixed);
            }
        }
    }
    for (Item& unwanted : std::exchange(items_, std::move(wanted))) {
        unwanted.slots.resize(0, now);
    }

    // An address that is given as such comes before a name that leads to it.
    for (Item& item : items_) {
        if (item.watch) {
            item.slots.give_up(fixed, now);
            item.watch->hurry();
        }
    }
    std::set<Endpoint> in_use = taken();
    for (Item& item : items_) {
        if (item.fixed && !in_use.contains(*item.fixed)) {
            item.slots.fill({{*item.fixed}}, in_use, now);
        }
    }
    list_peers();
    deadline_ = now;
}

void Names::on_counter_reset(Cycles now) {
    last_review_ = now;
    deadline_ = now;
    // The host may have woken on another network.
    for (Item& item : items_) {
        if (item.watch) {
            item.watch->hurry();
        }
    }
}

std::set<Endpoint> Names::taken() const {
    std::set<Endpoint> addresses;
    for (const Item& item : items_) {
        item.slots.list_addresses(addresses);
    }
    return addresses;
}

void Names::turn(std::span<const pollfd> /*descriptors*/, Cycles now) {
    const auto has_result = [](const Item& item) { return item.watch && item.watch->has_result(); };
    if (!deadline_) {
        return;
    }
    if (std::ranges::any_of(items_, has_result) || anchors_.has_result()) {
        review(now);  // A source may have recovered meanwhile.
        take_answers(now);
        review(now);
    } else if (now >= *deadline_) {
        review(now);
    }
}

void Names::take_answers(Cycles now) {
    std::set<Endpoint> in_use = taken();
    bool has_peers = false;
    for (Item& item : items_) {
        while (item.watch && item.watch->has_result()) {
            const auto answer = item.watch->take_answer();
            if (!answer) {
                continue;
            }
            if (item.slots.role() == Role::peer) {
                has_peers = true;
                item.roll.add(*answer, fleet_.dead());
                item.is_fleet = item.is_fleet || fleet_.is_fleet(*answer);
            }
            if (item.is_fleet) {
                item.slots.resize(0, now);
            } else {
                item.slots.fill(*answer, in_use, now);
            }
        }
    }
    if (has_peers) {
        list_peers();
    }
}

// Every address of a peer's name is served: that host may poll from its other family, or may have
// chosen this one before this one has seen why.
void Names::list_peers() {
    std::vector<Address> served;
    std::vector<Endpoint> fleet;
    for (const Item& item : items_) {
        for (const Endpoint& member : item.roll.members()) {
            served.push_back(member.address);
            if (item.is_fleet) {
                fleet.push_back(member);
            }
        }
    }
    std::ranges::sort(served);
    agent_.node.set_fleet(std::move(served));
    fleet_.set_addresses(std::move(fleet));
}

void Names::review(Cycles now) {
    const Period period = agent_.counter.nominal_period();
    seconds_ += std::max(period.between(std::exchange(last_review_, now), now), 0.0);
    const std::vector<SourceSetting> before = anchors_.peers();
    const std::optional<double> anchors_due = anchors_.review(seconds_, now);
    const auto address_of = [](const SourceSetting& peer) { return anchor_name(peer.target); };
    if (!std::ranges::equal(before, anchors_.peers(), {}, address_of, address_of)) {
        apply_settings();
    }
    const NodeReport report = agent_.node.report(now);
    double wait = kSlowestReview;
    for (const SourceReport& source : report.sources) {
        wait = source.removed ? wait : std::clamp(source.poll, kQuickestReview, wait);
    }

    const bool fleet_lost_one = fleet_.review(report, taken(), seconds_);
    const double interval = to_seconds(agent_.settings.fleet.lookup_interval);
    bool has_names = anchors_due.has_value();
    wait = anchors_due ? std::min(wait, *anchors_due - seconds_) : wait;
    for (Item& item : items_) {
        if (!item.watch) {
            continue;
        }
        has_names = true;
        const SourceSlots::Review slots = item.slots.review(report);
        if (slots.lost_one || (item.is_fleet && fleet_lost_one)) {
            item.watch->hurry();
        }
        const Role role = item.slots.role();
        if (slots.wants_addresses || role == Role::peer) {
            const double refresh = role == Role::pool ? kPoolPatience * interval : interval;
            wait = std::min(wait, item.watch->look_up(seconds_, interval, refresh) - seconds_);
        }
    }
    deadline_ = has_names ? std::optional{period.after(now, wait)} : std::nullopt;
}

}  // namespace meshclock
