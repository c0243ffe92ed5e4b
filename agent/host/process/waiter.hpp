// SPDX-License-Identifier: MIT OR GPL-2.0
// Waiting for descriptors, a deadline, another thread or a request to stop.
#pragma once

#include <poll.h>

#include <optional>
#include <vector>

#include "host/clock/counter.hpp"
#include "host/process/descriptor.hpp"

namespace meshclock {

/// Makes SIGTERM and SIGINT requests to stop, and SIGHUP one to reload. Call it once.
void handle_signals();
bool stop_requested();
bool take_reload_request();

/// Ends the current or the next wait. Any thread may call it.
void wake_waiter();

class Waiter {
public:
    explicit Waiter(const Counter& counter);

    /// Timers run on CLOCK_MONOTONIC, which steering makes faster by this fraction.
    void set_clock_frequency(double frequency);

    /// Fills in `revents`. False if only those descriptors have ended the wait: not the deadline, a
    /// signal or another thread.
    bool wait(std::vector<pollfd>& descriptors, Cycles deadline);

private:
    void arm(Cycles deadline);

    const Counter& counter_;
    Descriptor timer_;  ///< poll() itself counts only in milliseconds.
    std::optional<Cycles> armed_for_;
    double frequency_ = 0;
};

}  // namespace meshclock
