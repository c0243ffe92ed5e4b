// SPDX-License-Identifier: MIT OR GPL-2.0
// Publishes the clock in the page file and the module, and withdraws it when the counter breaks.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "config/settings.hpp"
#include "daemon/services/status_document.hpp"
#include "host/clock/counter_watch.hpp"
#include "host/clock/module_device.hpp"
#include "host/clock/page_file.hpp"
#include "host/clock/vmclock.hpp"

namespace meshclock {

class Pages {
public:
    /// Leaves in force what an earlier agent published. Throws if a required module cannot be fed.
    Pages(const Settings& settings, const Counter& counter);

    /// A failure is logged. The formula in force stays true, and its bound grows.
    void publish(Block block, const meshclock_update& update);
    [[nodiscard]] meshclock_formula formula(Block block = Block::utc) const;
    /// The same, but with no time unless it holds for this agent's counter now.
    [[nodiscard]] meshclock_formula current_formula(Block block = Block::utc) const;
    /// VMClock's, under which the formulas hold.
    [[nodiscard]] std::optional<std::uint64_t> disruption_marker() const {
        return file_.marks().disruption_marker;
    }

    [[nodiscard]] bool feeds_module() const { return module_.has_value(); }

    [[nodiscard]] int descriptor() const { return watch_.descriptor(); }
    [[nodiscard]] Cycles next_deadline() const { return watch_.next_deadline(); }

    enum class CounterState {
        sound,
        interrupted,  ///< What has been measured with it is void.
        lost,         ///< And it must be chosen and calibrated anew.
    };

    /// Call it after every wait, before any packet is handled. Unless the counter is sound, readers
    /// now have no time. It also takes up a module that could not be had before.
    CounterState turn(bool descriptor_ready);

    /// Makes the page file again if it is missing or damaged, or logs why not. The caller must hold
    /// the run folder's lock.
    void mend_file();

    void describe(AgentStatus& status) const;

private:
    /// How one block gets to the module.
    struct Feed {
        Block block;
        std::optional<meshclock_update> latest{};
        bool has_time = false;  ///< The module has been offered one since it was last claimed.
        bool refused = false;   ///< Of the latest update, so that a run of failures is logged once.
    };

    void publish_block(Block block, const meshclock_update& update);
    [[nodiscard]] meshclock_formula formula_in(Block block) const;
    bool follow_marker();
    void open_module(bool required);
    void look_for_module();
    [[nodiscard]] bool catch_module_up(const Feed& feed) const;
    void publish_to_module(Feed& feed, const meshclock_update& update);
    [[nodiscard]] bool module_has_withdrawn() const;
    void withdraw();

    const Counter& counter_;
    CounterWatch watch_;
    VmClock vmclock_;
    ClockPair first_raw_;  ///< Since then, CLOCK_MONOTONIC_RAW has kept step with the counter.
    PageFile file_;
    std::optional<ModuleDevice> module_;
    std::vector<Feed> feeds_{{Block::utc}, {Block::fleet}};
    std::string module_obstacle_;
    bool awaits_file_ = false;
    bool awaits_module_ = false;
    Cycles next_try_;
    bool file_refused_ = false;
};

}  // namespace meshclock
