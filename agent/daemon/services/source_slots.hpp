// SPDX-License-Identifier: MIT OR GPL-2.0
// The sources that one item of `servers`, `pools` or `peers` stands for, and their addresses.
#pragma once

#include <set>
#include <span>
#include <string>
#include <vector>

#include "daemon/service.hpp"

namespace meshclock {

/// None of the last 8 polls was answered, or none of the first few.
bool is_silent(const SourceReport& source);

class SourceSlots {
public:
    enum class Role { server, pool, peer };

    struct Review {
        bool wants_addresses = false;
        bool lost_one = false;  ///< A source that had been sound has failed since the last review.
    };

    SourceSlots(const Agent& agent, SourceSetting setting, Role role)
        : agent_(&agent), setting_(std::move(setting)), role_(role) {}

    [[nodiscard]] Role role() const { return role_; }
    [[nodiscard]] const std::string& host() const { return setting_.target.host; }
    /// Whether it is this item, but for the number of its sources.
    [[nodiscard]] bool stands_for(const SourceSetting& setting, Role role) const;

    /// Adds sources to the node, or removes the last ones.
    void resize(std::size_t count, Cycles now);

    void list_addresses(std::set<Endpoint>& addresses) const;
    /// Starts afresh any source that is at one of these.
    void give_up(const std::set<Endpoint>& addresses, Cycles now);

    Review review(const NodeReport& report);

    /// Gives addresses to the sources that had none, or had failed, at the last review. It takes
    /// none that is `taken`, since that server would vote twice, and adds those that it takes.
    void fill(std::span<const Endpoint> answer, std::set<Endpoint>& taken, Cycles now);

private:
    enum class Health { on_trial, sound, doubted, silent, refused };

    struct Slot {
        SourceId id;
        std::optional<Endpoint> address{};
        Health health = Health::on_trial;
        std::uint64_t sent_when_sound = 0;

        [[nodiscard]] bool is_held() const { return address && health <= Health::sound; }
    };

    [[nodiscard]] Slot add_slot(std::size_t index) const;
    Health judge(Slot& slot, const SourceReport& source) const;
    void note_failure(const Slot& slot);
    [[nodiscard]] bool has_failed(const Endpoint& address) const;
    [[nodiscard]] std::vector<Endpoint> candidates(std::span<const Endpoint> answer,
                                                   const std::set<Endpoint>& taken) const;

    struct Failure {
        Endpoint address;
        bool refused;
    };

    const Agent* agent_;
    SourceSetting setting_;
    Role role_;
    std::vector<Slot> slots_;
    std::vector<Failure> failures_;  ///< The oldest first.
    bool warned_ = false;
};

}  // namespace meshclock
