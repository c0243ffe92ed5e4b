// SPDX-License-Identifier: MIT OR GPL-2.0
// Decides how a busy listener waits for its next requests. Being woken costs more than a reply, and
// poll() more again. The kernel stamps each request as it comes, so one that waits loses nothing.
#pragma once

#include <cstddef>

#include "base/units.hpp"
#include "host/net/udp_socket.hpp"

namespace meshclock {

class Pace {
public:
    enum class Next {
        poll,     ///< Go back to the event loop.
        receive,  ///< Wait on the listener alone.
        pause,    ///< The same, after letting requests gather for kPause.
    };

    /// At 200,000 requests a second, this fills a sixth of a socket's default buffer.
    static constexpr Duration kPause = 150us;

    /// A batch of `count` has been served, at `now` seconds on any steady clock.
    Next after(std::size_t count, double now) {
        if (!is_busy(count, now)) {
            paused_ = false;
            return Next::poll;
        }
        if (paused_ && count < kWorthAPause) {
            batches_until_pause_ = kBatchesBetweenTries;
        } else if (batches_until_pause_ > 0) {
            --batches_until_pause_;
        }
        paused_ = batches_until_pause_ == 0 && count < ReceiveBatch::kCapacity;
        return paused_ ? Next::pause : Next::receive;
    }

    [[nodiscard]] bool busy() const { return busy_; }

private:
    // 10,000 a second, and more than all the peers of a node send at once.
    static constexpr std::size_t kBusyCount = 1000;
    static constexpr double kBusySeconds = 0.1;

    static constexpr std::size_t kWorthAPause = 16;
    static constexpr unsigned kBatchesBetweenTries = 128;

    bool is_busy(std::size_t count, double now) {
        counted_ += count;
        const double elapsed = now - counted_since_;
        if (counted_ >= kBusyCount || elapsed < 0 || elapsed > kBusySeconds) {
            busy_ = elapsed >= 0 && elapsed <= kBusySeconds;
            counted_ = 0;
            counted_since_ = now;
        }
        return busy_ && count > 0;
    }

    std::size_t counted_ = 0;
    double counted_since_ = 0;
    bool busy_ = false;
    bool paused_ = false;  ///< Before the latest batch.
    unsigned batches_until_pause_ = 0;
};

}  // namespace meshclock
