// SPDX-License-Identifier: MIT OR GPL-2.0
// What a node knows of one anchor: a bound on its raw time, and its latest lease.
//
// Peers pass both on, and each node measures the raw time's rate for itself. So however many hops
// lie between, only two counters' drift ages the bound.
#pragma once

#include <optional>

#include "bound/checkpoints.hpp"
#include "fleet/leased_bound.hpp"
#include "ntp/fleet_field.hpp"
#include "source/config.hpp"

namespace meshclock {

/// When our request left and when its reply came, each as far out as its stamp may be wrong.
struct RoundTrip {
    Cycles sent;
    Cycles received;
};

class AnchorView {
public:
    /// After a contradiction, the anchor is left out until it has been consistent for `settling`.
    AnchorView(const NodeConfig& config, Duration settling);

    /// `direct` news comes from the anchor itself.
    void add(const ntp::AnchorNews& news, RoundTrip trip, bool direct);

    /// Some counter has failed: ours, the anchor's, or that of a peer on the way.
    [[nodiscard]] bool is_contradicted() const { return lease_.from < settled_at_; }
    /// When newer news last fitted what was known.
    [[nodiscard]] std::optional<Cycles> confirmed() const { return confirmed_; }

    /// The bound on the anchor's clock. Both are empty unless a lease is in force.
    [[nodiscard]] std::optional<LeasedBound> clock_at(Cycles now) const;
    [[nodiscard]] std::optional<ntp::AnchorNews> news(Cycles received, Cycles sent) const;

private:
    [[nodiscard]] PeriodRange with_drift(PeriodRange measured) const;
    void restart(const ntp::AnchorNews& news, RoundTrip trip);
    void measure_rate();

    Period nominal_;
    double max_drift_;
    Duration settling_;
    std::uint64_t incarnation_ = 0;
    Bound raw_{};
    ntp::Lease lease_{};
    Checkpoints checkpoints_;
    std::optional<Cycles> confirmed_;
    bool disputed_ = false;   ///< The last news that was newer than ours did not fit.
    Timestamp settled_at_{};  ///< In the anchor's raw time.
};

}  // namespace meshclock
