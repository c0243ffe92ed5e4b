// SPDX-License-Identifier: MIT OR GPL-2.0
// Owns the node's servers and peers: it adds those that the settings name, finds their addresses,
// and replaces those that fail.
#pragma once

#include <optional>
#include <set>
#include <vector>

#include "daemon/service.hpp"
#include "daemon/services/anchor_names.hpp"
#include "daemon/services/fleet_peers.hpp"
#include "daemon/services/name_watch.hpp"
#include "daemon/services/source_slots.hpp"

namespace meshclock {

class Names : public Service {
public:
    explicit Names(Agent agent);

    [[nodiscard]] std::optional<Cycles> next_deadline() const override { return deadline_; }
    void turn(std::span<const pollfd> descriptors, Cycles now) override;

    /// Adds and removes the difference, so the other sources keep their estimates.
    void on_reload() override;
    void on_counter_reset(Cycles now) override;
    void describe(AgentStatus& status) const override;

private:
    /// Of `servers`, `pools` or `peers`.
    struct Item {
        SourceSlots slots;
        std::optional<Endpoint> fixed{};  ///< Its address, if it was given as one.
        std::optional<NameWatch> watch{};
        Roll roll{};            ///< Of a peer.
        bool is_fleet = false;  ///< Then it has no slot.
    };

    [[nodiscard]] std::vector<SourceSetting> all_peers() const;
    void apply_settings();
    Item take_item(const SourceSetting& setting, SourceSlots::Role role);
    [[nodiscard]] std::set<Endpoint> taken() const;
    void take_answers(Cycles now);
    void list_peers();
    void review(Cycles now);

    Agent agent_;
    std::vector<Item> items_;
    FleetPeers fleet_{agent_};
    AnchorNames anchors_{agent_};
    std::optional<Cycles> deadline_;
    Cycles last_review_;
    double seconds_ = 0;  ///< At the last review. It runs on through a reset of the counter.
};

}  // namespace meshclock
