// SPDX-License-Identifier: MIT OR GPL-2.0
// A node's part in fleet time: the fields that it exchanges with peers, and what it publishes.
#pragma once

#include <span>
#include <vector>

#include "clock/published_clock.hpp"
#include "fleet/fleet_time.hpp"
#include "source/actions.hpp"
#include "source/report.hpp"

namespace meshclock {

/// What an earlier agent left in the page.
struct EarlierFleet {
    meshclock_formula time{};
    meshclock_formula anchor{};
};

class FleetKeeper {
public:
    /// `config` and `random` must outlive it.
    FleetKeeper(const NodeConfig& config, const RandomBits& random, const EarlierFleet& earlier);

    /// None, or the anchors, or those and the next ones. A set that stays keeps its fleet time.
    void set_anchors(std::span<const AnchorSet> sets, Cycles now);

    /// The counter was interrupted.
    void start_over(Cycles now);

    [[nodiscard]] std::optional<Cycles> next_deadline() const { return deadline_; }

    /// Call it after every reply of a peer, and at the deadline. `utc` is the node's time, if any.
    void update(Cycles now, const std::optional<TimeLine>& utc, Actions& actions);

    /// These two give extension fields, to go after the mesh field.
    [[nodiscard]] std::vector<std::uint8_t> request() const;
    [[nodiscard]] std::vector<std::uint8_t> answer(const Arrival& in, Cycles sent) const;

    /// Takes a peer's reply. False if that peer has anchors, and they are not ours.
    bool on_reply(const Arrival& in, Stamp asked);

    [[nodiscard]] bool is_idle() const { return fleets_.empty(); }
    [[nodiscard]] std::vector<FleetReport> report(Cycles now) const;
    [[nodiscard]] std::optional<FleetSummary> summary(Cycles now) const;

private:
    [[nodiscard]] Cycles beyond(Stamp stamp, int side) const;
    void take_up_earlier(Cycles now);
    void publish_time(Cycles now, Actions& actions);
    void publish_anchor(Cycles now, Actions& actions);
    void announce(Cycles now, Actions& actions);

    const NodeConfig* config_;
    const RandomBits* random_;
    EarlierFleet earlier_;  ///< Each part is cleared once it has had its chance.
    std::vector<FleetTime> fleets_;
    PublishedClock clock_;
    bool time_in_page_;
    bool anchor_in_page_;
    Cycles anchor_turned_;  ///< Names the line that is there.
    std::optional<Cycles> deadline_;
    std::pair<std::uint64_t, meshclock_status> announced_{0, MESHCLOCK_UNSYNCHRONIZED};
    AnchorRole announced_role_ = AnchorRole::none;
};

}  // namespace meshclock
