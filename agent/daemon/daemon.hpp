// SPDX-License-Identifier: MIT OR GPL-2.0
// The event loop: it feeds the node from the host, and carries out what the node asks.
#pragma once

#include <poll.h>

#include <memory>
#include <optional>
#include <vector>

#include "daemon/lasting_fault.hpp"
#include "daemon/live_settings.hpp"
#include "daemon/pages.hpp"
#include "daemon/service.hpp"
#include "daemon/steering.hpp"
#include "daemon/traffic.hpp"
#include "host/net/local_socket.hpp"
#include "host/process/run_folder.hpp"
#include "host/process/waiter.hpp"
#include "host/stamp/stamp_log_queue.hpp"
#include "node/node.hpp"

namespace meshclock {

class Daemon {
public:
    /// Throws if something that the settings require cannot be had.
    explicit Daemon(CommandLine command_line);

    enum class Ending {
        stopped,        ///< It was asked to.
        counter_lost,   ///< A new Daemon should take over, and choose a counter.
        needs_restart,  ///< Likewise, but this process has given up what that takes.
    };

    Ending run();

private:
    void announce() const;
    void tell_services(void (Service::*event)());
    void list_descriptors();
    /// Those of the traffic are group 0; then come each service's.
    [[nodiscard]] std::span<const pollfd> descriptors_of(std::size_t group) const;
    [[nodiscard]] Cycles next_deadline() const;
    Pages::CounterState move_packets();
    void take_turns();
    void steer();
    void mend_run_folder();
    void reload_at_signal();
    /// These throw to refuse.
    ControlAnswer obey(const ControlRequest& request);
    std::vector<std::string> reload();
    void apply_settings(const std::vector<std::string>& changes);
    void tell_event(std::string_view kind, const std::string& text);
    void start_afresh();
    void carry_out();
    void publish(const meshclock_update& update);
    [[nodiscard]] AgentStatus status() const;

    LiveSettings live_;
    Settings& settings_ = live_.current();
    RunFolderLock lock_;
    Counter counter_;
    Cycles started_;  ///< Moved when the counter breaks, so that the uptime runs on.
    Cycles woke_ = started_;
    Waiter waiter_;
    Traffic traffic_;
    std::unique_ptr<StampLogQueue> stamp_log_;
    Pages pages_;
    std::unique_ptr<Steering> steering_;
    std::unique_ptr<LocalSocket> status_socket_;
    Node node_;
    Actions actions_;
    Agent agent_{
        settings_,           counter_, pages_, node_, actions_, [this] { return status(); },
        traffic_.listening()};
    std::vector<std::unique_ptr<Service>> services_;

    std::vector<pollfd> descriptors_;  ///< The groups, the status socket's, and the pages'.
    std::vector<std::size_t> group_ends_;
    bool formula_changed_ = false;  ///< Since the servo last ran.
    bool clock_changed_ = false;    ///< Since the services were last told.
    Cycles next_mending_ = started_;
    LastingFault run_folder_fault_;
    std::optional<Cycles> second_reload_;  ///< After one that found a file half written.
};

}  // namespace meshclock
