// SPDX-License-Identifier: MIT OR GPL-2.0
// The fleet time of one set of anchors, as one node knows it. docs/architecture.md has the
// argument.
#pragma once

#include <optional>
#include <vector>

#include "base/random_bits.hpp"
#include "fleet/anchor_clock.hpp"
#include "fleet/anchor_set.hpp"
#include "fleet/anchor_view.hpp"

namespace meshclock {

class FleetTime {
public:
    /// `config` and `random` must outlive it.
    FleetTime(const NodeConfig& config, const RandomBits& random, AnchorSet set, Cycles now);

    /// Carries on from what an earlier agent knew in this boot.
    void resume(std::uint64_t id, const LeasedBound& time);
    void resume_clock(std::uint64_t id, const TimeLine& line);

    /// This host has turned out to be another of the anchors, or none.
    void set_place(std::optional<std::size_t> own, Cycles now);

    /// `field` is of this set.
    void on_news(const ntp::FleetField& field, RoundTrip trip, Cycles now);

    /// Keeps this host's anchor clock, and the bound. `utc` is the node's time, if it has one.
    void update(Cycles now, const std::optional<TimeLine>& utc);

    [[nodiscard]] const AnchorSet& set() const { return set_; }
    [[nodiscard]] std::uint64_t id() const { return std::uint64_t{set_.hash} << 32U | beginning_; }
    [[nodiscard]] std::optional<LeasedBound> time_at(Cycles now) const;
    /// Null unless this host's anchor clock counts.
    [[nodiscard]] const AnchorClock* active_clock() const { return active_ ? &*clock_ : nullptr; }

    /// For a reply that leaves no sooner than `sent`, to a request that came no later than
    /// `received`.
    [[nodiscard]] ntp::FleetField field(Cycles received, Cycles sent) const;
    [[nodiscard]] FleetReport report(Cycles now) const;

private:
    [[nodiscard]] double lease() const { return to_seconds(set_.lease); }
    [[nodiscard]] double settling() const;
    [[nodiscard]] double since(Cycles then, Cycles now) const {
        return config_->nominal_period.between(then, now);
    }
    [[nodiscard]] bool is_leased(Cycles now) const { return held_ && held_->leased_at(now); }
    [[nodiscard]] bool is_hopeless(Cycles now) const;

    // fleet_time.cpp
    void enter(std::uint32_t beginning, Cycles now);
    void distrust_counter(Cycles now);
    [[nodiscard]] bool is_better(const ntp::FleetField& field,
                                 const std::optional<LeasedBound>& theirs,
                                 std::optional<Cycles> began, Cycles now) const;
    [[nodiscard]] bool has_counter_failed(Cycles now) const;
    [[nodiscard]] std::optional<LeasedBound> clock_of(std::size_t anchor, Cycles now) const;
    void take_median(Cycles now);
    void consider(const LeasedBound& other, Cycles now);

    // anchor_duty.cpp
    void keep_clock(Cycles now, const std::optional<TimeLine>& utc);
    [[nodiscard]] std::optional<TimeLine> goal_at(Cycles now,
                                                  const std::optional<TimeLine>& utc) const;
    [[nodiscard]] std::optional<TimeLine> first_time(Cycles now,
                                                     const std::optional<TimeLine>& utc) const;
    [[nodiscard]] bool should_begin(Cycles now) const;
    [[nodiscard]] Cycles old_leases_end() const;
    void start_clock(TimeLine line, Cycles silent_until);
    void drop_clock(Cycles now);

    const NodeConfig* config_;
    const RandomBits* random_;
    AnchorSet set_;

    std::uint32_t beginning_ = 0;        ///< The lower half of the id.
    Cycles entered_;                     ///< When the id last changed.
    std::optional<Cycles> began_after_;  ///< Fleet time with this id is no older.
    std::vector<AnchorView> views_;
    std::optional<LeasedBound> held_;
    Cycles withheld_until_;  ///< While our counter is in doubt.

    // Of an anchor.
    std::optional<AnchorClock> clock_;
    Cycles silent_until_;
    bool active_ = false;
    Cycles last_active_;  ///< This anchor has given no lease since, unless it is active.
    Cycles last_joined_;  ///< It has had no part in a fleet time that began after this.
    bool rivalled_ = false;
    bool stranded_ = false;
    std::vector<std::optional<Cycles>> strandings_;  ///< When each anchor last said that it was.
};

}  // namespace meshclock
