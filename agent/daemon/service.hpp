// SPDX-License-Identifier: MIT OR GPL-2.0
// A part of the agent that the event loop gives turns to.
#pragma once

#include <poll.h>

#include <functional>
#include <optional>
#include <span>
#include <vector>

#include "config/settings.hpp"
#include "daemon/pages.hpp"
#include "daemon/services/status_document.hpp"
#include "host/clock/counter.hpp"
#include "node/node.hpp"

namespace meshclock {

/// What services may use. All of it outlives them.
struct Agent {
    const Settings& settings;  ///< A reload replaces their contents.
    Counter& counter;
    const Pages& pages;
    Node& node;
    Actions& actions;  ///< For the node's events. The loop carries them out after each turn.
    std::function<AgentStatus()> status;
    std::optional<Endpoint> listening;
};

/// Its constructor runs before root is dropped, and may throw. Nothing else may block or throw.
class Service {
public:
    Service() = default;
    Service(const Service&) = delete;
    Service& operator=(const Service&) = delete;
    virtual ~Service() = default;

    /// Appends what it waits for. This and the next two run at every pass, so they must be cheap. A
    /// pass comes at least every 1.1 s, but not for a request alone.
    virtual void list_descriptors(std::vector<pollfd>& /*descriptors*/) const {}
    [[nodiscard]] virtual std::optional<Cycles> next_deadline() const { return std::nullopt; }
    /// `descriptors` are those that it listed, with their events.
    virtual void turn(std::span<const pollfd> /*descriptors*/, Cycles /*now*/) {}

    /// Start-up is over, and root has been dropped.
    virtual void on_ready() {}
    /// A reload begins. on_reload() or on_reload_refused() follows.
    virtual void on_reloading() {}
    virtual void on_reload_refused() {}
    /// Agent::settings are new, and files may have changed.
    virtual void on_reload() {}
    /// The counter was interrupted: old readings, and deadlines made from them, mean nothing.
    virtual void on_counter_reset(Cycles /*now*/) {}
    virtual void on_stop() {}

    /// The system clock is about to be adjusted.
    virtual void before_adjustment(const Adjustment& /*adjustment*/) {}
    /// A new formula has been published, or the system clock has been adjusted.
    virtual void on_clock_changed() {}
    /// Something has happened that is worth a place in the history. `kind` is one word.
    virtual void on_event(std::string_view /*kind*/, const std::string& /*text*/) {}
    /// About once a second, while the run folder is this agent's. It may throw.
    virtual void mend_run_folder() {}

    /// Adds its part to the status.
    virtual void describe(AgentStatus& /*status*/) const {}
};

}  // namespace meshclock
