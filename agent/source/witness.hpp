// SPDX-License-Identifier: MIT OR GPL-2.0
// What one source's exchanges prove about the time, and how it has stood against the node's own.
#pragma once

#include <optional>

#include "bound/link_bound.hpp"
#include "mesh/route.hpp"
#include "source/link_feed.hpp"
#include "source/self.hpp"

namespace meshclock {

enum class Ruling {
    heard,
    outvoted,  ///< Others have heard from a reference since it began to dissent, and agree with us.
    refused,   ///< It alone says that our time is out by more than the limit.
};

/// A claim by which a source contradicts itself or the node.
struct Dissent {
    Cycles since;
    std::uint64_t first_exchange = 0;
    bool credible = false;  ///< It may yet be our counter that is at fault.
    bool apart = false;     ///< It contradicts the node, and not only itself.
};

/// Kept by the JumpWatch.
struct Standing {
    std::optional<Dissent> dissent{};
    unsigned spells = 0;               ///< Of dissent, with little agreement between them.
    std::uint64_t first_exchange = 0;  ///< Of the latest spell, like the next.
    std::uint64_t last_exchange = 0;
    Ruling ruling = Ruling::heard;
    Cycles ruled{};  ///< When it was last outvoted.
};

class Witness {
public:
    explicit Witness(const Self& self);

    /// `interval` is the time, in seconds, until the next poll is due.
    void on_poll(Cycles now, double interval);

    /// Takes limits as LinkBound does. These two are false at a contradiction.
    bool add(const Exchange& limits, const Route& route);
    bool follow_up(const FollowedUp& previous);

    void doubt() { bound_.doubt(); }

    /// The node has given up its time, and the counter's rate is anybody's guess.
    void start_over();

    /// The node has a new time, so a dissent from the old one ends if it agrees with this.
    void reconcile(const Bound& ours, Cycles now);

    /// The next five are valid after the first exchange.
    [[nodiscard]] const Bound& bound() const { return bound_.bound() ? *bound_.bound() : latest(); }
    [[nodiscard]] const Bound& latest() const { return bound_.latest(); }
    [[nodiscard]] Bound at_any_rate() const { return bound_.at_any_rate(); }
    [[nodiscard]] const Route& route() const { return route_; }
    [[nodiscard]] Cycles asked() const { return asked_; }

    [[nodiscard]] bool has_bound() const { return bound_.bound().has_value(); }
    [[nodiscard]] bool settled() const { return bound_.settled(); }
    [[nodiscard]] std::uint64_t exchanges() const { return exchanges_; }

    /// It contradicted itself, and has not settled since.
    [[nodiscard]] bool jumped() const { return jumped_ && !settled(); }

    /// Whether it has contradicted itself since this reading.
    [[nodiscard]] bool changed_since(Cycles then) const { return changed_ && *changed_ > then; }

    /// The most seconds by which a poll was overdue, since the source last agreed. A counter that
    /// jumps ahead shows so.
    [[nodiscard]] double overslept() const { return overslept_; }

    Standing standing;

private:
    bool take(const Exchange& limits);

    const NodeConfig* config_;
    LinkBound bound_;
    std::optional<Exchange> last_limits_;  ///< Until its follow-up has had its chance.
    Route route_;
    Cycles asked_;
    std::uint64_t exchanges_ = 0;
    bool jumped_ = false;
    std::optional<Cycles> changed_;
    std::optional<Cycles> due_;
    double overslept_ = 0;
    Cycles woke_;  ///< From that sleep.
};

}  // namespace meshclock
