// SPDX-License-Identifier: MIT OR GPL-2.0
#include "daemon/services/source_slots.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <utility>

#include "daemon/log.hpp"

namespace meshclock {
namespace {

// The last of them may still be on its way.
constexpr std::uint64_t kPollsPerAddress = 4;
// For how many polls a pool's member may give no time, or the wrong time.
constexpr std::uint64_t kPollsOfDoubt = 8;
constexpr std::size_t kFailuresRemembered = 256;

}  // namespace

bool is_silent(const SourceReport& source) {
    return source.reach == 0 && source.sent >= kPollsPerAddress;
}

bool SourceSlots::stands_for(const SourceSetting& setting, Role role) const {
    return role == role_ && setting.target.host == host() &&
           setting.target.port == setting_.target.port && setting.auth == setting_.auth &&
           setting.options == setting_.options;
}

SourceSlots::Slot SourceSlots::add_slot(std::size_t index) const {
    return {agent_->node.add_source(
        {role_ == Role::pool ? fmt::format("{}/{}", setting_.name, index + 1) : setting_.name,
         role_ == Role::peer ? SourceKind::peer : SourceKind::server, setting_.auth,
         setting_.options})};
}

void SourceSlots::resize(std::size_t count, Cycles now) {
    for (; slots_.size() > count; slots_.pop_back()) {
        agent_->node.remove_source(slots_.back().id, now, agent_->actions);
    }
    while (slots_.size() < count) {
        slots_.push_back(add_slot(slots_.size()));
    }
}

void SourceSlots::list_addresses(std::set<Endpoint>& addresses) const {
    for (const Slot& slot : slots_) {
        if (slot.address) {
            addresses.insert(*slot.address);
        }
    }
}

void SourceSlots::give_up(const std::set<Endpoint>& addresses, Cycles now) {
    for (std::size_t index = 0; index < slots_.size(); ++index) {
        if (Slot& slot = slots_[index]; slot.address && addresses.contains(*slot.address)) {
            agent_->node.remove_source(slot.id, now, agent_->actions);
            slot = add_slot(index);
        }
    }
}

SourceSlots::Health SourceSlots::judge(Slot& slot, const SourceReport& source) const {
    if (source.state == SourceState::refused) {
        return Health::refused;
    }
    if (source.reach == 0) {
        return is_silent(source) ? Health::silent : Health::on_trial;
    }
    if (source.state != SourceState::falseticker && source.state != SourceState::unsynchronized) {
        slot.sent_when_sound = source.sent;
    }
    const bool doubted = role_ == Role::pool && source.sent > slot.sent_when_sound + kPollsOfDoubt;
    return doubted ? Health::doubted : Health::sound;
}

SourceSlots::Review SourceSlots::review(const NodeReport& report) {
    Review review;
    for (Slot& slot : slots_) {
        const Health before = std::exchange(slot.health, judge(slot, report.sources[slot.id]));
        review.wants_addresses = review.wants_addresses || !slot.is_held();
        // One that never gave time must not hurry the lookups, or a bad pool would be swept
        // as fast as its members fail.
        review.lost_one = review.lost_one || (before == Health::sound && !slot.is_held() &&
                                              slot.sent_when_sound > kPollsOfDoubt);
    }
    return review;
}

void SourceSlots::note_failure(const Slot& slot) {
    std::erase_if(failures_, [&](const Failure& old) { return old.address == slot.address; });
    if (failures_.size() == kFailuresRemembered) {
        failures_.erase(failures_.begin());
    }
    if (slot.address) {
        failures_.push_back({*slot.address, slot.health == Health::refused});
    }
}

bool SourceSlots::has_failed(const Endpoint& address) const {
    return std::ranges::find(failures_, address, &Failure::address) != failures_.end();
}

/// In the resolver's order, and then those that have failed, the longest ago first.
std::vector<Endpoint> SourceSlots::candidates(std::span<const Endpoint> answer,
                                              const std::set<Endpoint>& taken) const {
    std::vector<Endpoint> found;
    std::ranges::copy_if(answer, std::back_inserter(found), [&](const Endpoint& address) {
        return !taken.contains(address) && !has_failed(address);
    });
    const auto is_v4 = [](const Endpoint& any) { return any.address.is_v4(); };
    const auto fresh_v4 = static_cast<std::size_t>(std::ranges::count_if(found, is_v4));
    const std::size_t fresh_v6 = found.size() - fresh_v4;
    for (const Failure& failure : failures_) {
        if (!failure.refused && !taken.contains(failure.address) &&
            std::ranges::find(answer, failure.address) != answer.end()) {
            found.push_back(failure.address);
        }
    }
    // A pool keeps to one family, since nothing shows which addresses of the two share a server.
    if (slots_.size() > 1 && !found.empty()) {
        bool v4 = fresh_v4 == fresh_v6 ? is_v4(found.front()) : fresh_v4 > fresh_v6;
        for (const Slot& slot : slots_) {
            v4 = slot.address && slot.is_held() ? is_v4(*slot.address) : v4;
        }
        std::erase_if(found, [&](const Endpoint& address) { return is_v4(address) != v4; });
    }
    return found;
}

void SourceSlots::fill(std::span<const Endpoint> answer, std::set<Endpoint>& taken, Cycles now) {
    for (const Slot& slot : slots_) {
        if (slot.address && !slot.is_held()) {
            note_failure(slot);
        }
    }
    const std::vector<Endpoint> free = candidates(answer, taken);
    auto next = free.begin();
    for (Slot& slot : slots_) {
        const bool moved =
            role_ == Role::peer && std::ranges::find(answer, slot.address) == answer.end();
        // A source that answers is not given up for one that has failed too.
        if (next == free.end() || (slot.is_held() && !moved) ||
            (slot.health == Health::doubted && has_failed(*next))) {
            continue;
        }
        slot = {slot.id, *next};
        taken.insert(*next);
        agent_->node.set_address(slot.id, *next, now);
        if (!numeric_endpoint(setting_.target)) {
            log_info(
                fmt::format("{} is at {}",
                            role_ == Role::pool ? agent_->node.sources()[slot.id].name() : host(),
                            format_endpoint(*next)));
        }
        ++next;
    }
    const bool has_none = !slots_.empty() && !slots_.front().address;
    if (!std::exchange(warned_, has_none) && has_none) {
        log_warning(fmt::format(
            "cannot use {}: {} is already a source, and would vote twice; will keep trying", host(),
            format_endpoint(answer.front())));
    }
}

}  // namespace meshclock
