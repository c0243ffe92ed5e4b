// SPDX-License-Identifier: MIT OR GPL-2.0
#include "host/process/waiter.hpp"

#include <sys/eventfd.h>
#include <sys/timerfd.h>

#include <algorithm>
#include <atomic>
#include <csignal>

namespace meshclock {
namespace {

// Zero would disarm the timer, and waking a moment early would cost a second wait.
constexpr Duration kTimerSlack = 1us;
constexpr double kLongestWait = 3600;

// Never closed: a signal or a slow name lookup may come at any time up to the exit.
std::atomic<int> wake_descriptor{-1};
std::atomic<bool> stopping{false};
std::atomic<bool> reloading{false};

void on_signal(int signal) {
    const int saved = errno;
    (signal == SIGHUP ? reloading : stopping) = true;
    wake_waiter();
    errno = saved;
}

}  // namespace

void handle_signals() {
    wake_descriptor = eventfd(0, EFD_NONBLOCK);
    if (wake_descriptor < 0) {
        throw SystemError(errno, "create an eventfd");
    }
    for (const int signal : {SIGTERM, SIGINT, SIGHUP}) {
        std::signal(signal, on_signal);
    }
    // It would end the agent with a slew still running.
    std::signal(SIGPIPE, SIG_IGN);
}

bool stop_requested() {
    return stopping;
}

bool take_reload_request() {
    return reloading && reloading.exchange(false);
}

void wake_waiter() {
    eventfd_write(wake_descriptor, 1);
}

Waiter::Waiter(const Counter& counter)
    : counter_(counter), timer_(timerfd_create(CLOCK_MONOTONIC, TFD_NONBLOCK)) {
    if (!timer_) {
        throw SystemError(errno, "create a timer");
    }
}

void Waiter::set_clock_frequency(double frequency) {
    frequency_ = frequency;
    armed_for_.reset();
}

bool Waiter::wait(std::vector<pollfd>& descriptors, Cycles deadline) {
    if (armed_for_ != deadline) {
        arm(deadline);
    }
    const std::size_t count = descriptors.size();
    descriptors.push_back({timer_.get(), POLLIN, 0});
    descriptors.push_back({wake_descriptor, POLLIN, 0});
    const int ready = poll(descriptors.data(), descriptors.size(), -1);
    if (ready < 0 && errno != EINTR) {
        throw SystemError(errno, "wait for packets");
    }
    const bool due = descriptors[count].revents != 0;
    const bool woken = descriptors[count + 1].revents != 0;
    if (due) {
        armed_for_.reset();  // Arming it again also clears it.
    }
    if (eventfd_t wakes = 0; woken) {
        eventfd_read(wake_descriptor, &wakes);
    }
    descriptors.resize(count);
    return due || woken || ready <= 0;
}

void Waiter::arm(Cycles deadline) {
    const double remaining =
        counter_.nominal_period().between(counter_.read(), deadline) * (1 + frequency_);
    const Duration delay = from_seconds(std::clamp(remaining, 0.0, kLongestWait)) + kTimerSlack;
    const itimerspec setting{{}, {delay / 1s, (delay % 1s).count()}};
    if (timerfd_settime(timer_.get(), 0, &setting, nullptr) != 0) {
        throw SystemError(errno, "set a timer");
    }
    armed_for_ = deadline;
}

}  // namespace meshclock
