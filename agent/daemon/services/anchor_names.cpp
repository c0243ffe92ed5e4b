// SPDX-License-Identifier: MIT OR GPL-2.0
#include "daemon/services/anchor_names.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <utility>

#include "daemon/log.hpp"
#include "daemon/services/fleet_peers.hpp"

namespace meshclock {
namespace {

struct Found {
    std::string name;
    std::vector<Endpoint> addresses;
    bool own = false;
};

Found found_at(const std::string& name, const std::vector<Endpoint>& addresses,
               const Settings& settings) {
    return {name, addresses, !addresses.empty() && !own_among(addresses, settings).empty()};
}

/// Why this entry cannot stand for one anchor. Empty if it can.
std::string fault_of(const Found& entry, const std::vector<Found>& all) {
    if (entry.addresses.size() > 1) {
        return fmt::format(
            "the anchor {} has several addresses ({} and {}), so it may be several hosts; give a "
            "name that has one, or the address itself",
            entry.name, format_endpoint(entry.addresses[0]), format_endpoint(entry.addresses[1]));
    }
    for (const Found& other : all) {
        if (&other != &entry && !entry.addresses.empty() &&
            (other.addresses == entry.addresses || (other.own && entry.own))) {
            return fmt::format(
                "the anchors {} and {} are one host, which would count twice; name it once",
                entry.name, other.name);
        }
    }
    return {};
}

}  // namespace

void check_anchor_names(const Settings& settings) {
    for (const auto* anchors : {&settings.anchors.present, &settings.anchors.next}) {
        std::vector<Found> all;
        for (const AnchorSetting& anchor : *anchors) {
            all.push_back(
                found_at(anchor.name, NameLookup::wait_for(anchor.target).endpoints, settings));
        }
        for (const Found& entry : all) {
            if (const std::string fault = fault_of(entry, all); !fault.empty()) {
                throw std::invalid_argument(fault);
            }
        }
    }
}

void AnchorNames::apply_settings(Cycles now) {
    std::vector<Entry> known;
    for (std::vector<Entry>& set : std::exchange(sets_, {})) {
        std::ranges::move(set, std::back_inserter(known));
    }
    for (const auto* anchors :
         {&agent_->settings.anchors.present, &agent_->settings.anchors.next}) {
        std::vector<Entry> set;
        for (const AnchorSetting& anchor : *anchors) {
            Entry& entry = set.emplace_back(Entry{anchor});
            const auto old = std::ranges::find(known, anchor.name,
                                               [](const Entry& any) { return any.setting.name; });
            if (const auto fixed = numeric_endpoint(anchor.target)) {
                entry.addresses = {*fixed};
            } else {
                entry.addresses = old != known.end() ? old->addresses : entry.addresses;
                entry.watch.emplace(anchor.target);
            }
        }
        if (!set.empty()) {
            sets_.push_back(std::move(set));
        }
    }
    next_look_ = 0;
    look_interval_ = 1;
    place(now);
}

AnchorSet AnchorNames::place_among(const std::vector<Entry>& entries, std::string& problem) {
    const Settings& settings = agent_->settings;
    std::vector<Found> all;
    std::vector<std::string> names;
    for (const Entry& entry : entries) {
        all.push_back(found_at(entry.setting.name, entry.addresses, settings));
        names.push_back(entry.setting.name);
    }
    AnchorSet set{hash_of_anchors(names, settings.anchors.lease, settings.anchors.epoch),
                  all.size(), settings.anchors.lease};
    std::vector<SourceSetting> others;
    for (std::size_t i = 0; i < all.size(); ++i) {
        if (const std::string fault = fault_of(all[i], all); !fault.empty()) {
            problem = problem.empty() ? fault : problem;
        } else if (all[i].own) {
            set.own = i;
        } else if (!all[i].addresses.empty()) {
            others.push_back(
                {all[i].name, parse_host_port(format_endpoint(all[i].addresses.front()))});
        }
    }
    set.placed = set.own ||
                 std::ranges::none_of(all, [](const Found& any) { return any.addresses.empty(); });
    if (set.own) {
        std::ranges::move(others, std::back_inserter(peers_));
    }
    return set;
}

void AnchorNames::place(Cycles now) {
    std::vector<AnchorSet> sets;
    sets.reserve(sets_.size());
    std::string problem;
    peers_.clear();
    for (const std::vector<Entry>& entries : sets_) {
        sets.push_back(place_among(entries, problem));
    }
    agent_->node.set_anchors(sets, now);
    if (std::exchange(problem_, problem) != problem && !problem.empty()) {
        log_error(problem);
    }
}

bool AnchorNames::has_result() const {
    return std::ranges::any_of(sets_, [](const std::vector<Entry>& set) {
        return std::ranges::any_of(
            set, [](const Entry& entry) { return entry.watch && entry.watch->has_result(); });
    });
}

std::optional<double> AnchorNames::review(double seconds, Cycles now) {
    if (sets_.empty()) {
        return std::nullopt;
    }
    const double interval = to_seconds(agent_->settings.fleet.lookup_interval);
    bool changed = seconds >= next_look_;
    if (changed) {
        next_look_ =
            seconds + std::exchange(look_interval_, std::min(2 * look_interval_, interval));
    }
    double next = next_look_;
    for (std::vector<Entry>& set : sets_) {
        for (Entry& entry : set) {
            while (entry.watch && entry.watch->has_result()) {
                entry.addresses = entry.watch->take_answer().value_or(entry.addresses);
                std::ranges::sort(entry.addresses);
                changed = true;
            }
            next = entry.watch ? std::min(next, entry.watch->look_up(seconds, interval, interval))
                               : next;
        }
    }
    if (changed) {
        place(now);
    }
    return next;
}

void AnchorNames::describe(FleetStatus& status) const {
    for (const AnchorSetting& anchor : agent_->settings.anchors.present) {
        status.names.push_back(anchor.name);
    }
    status.bad_setting = problem_;
}

}  // namespace meshclock
