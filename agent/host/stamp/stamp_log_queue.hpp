// SPDX-License-Identifier: MIT OR GPL-2.0
// Hands the stamp log's rows to a thread, so that a slow disk cannot hold up the clock.
#pragma once

#include <condition_variable>
#include <deque>
#include <functional>
#include <mutex>
#include <thread>

#include "link/stamp_log.hpp"

namespace meshclock {

class StampLogQueue {
public:
    /// About 2 MB: two minutes of one source at the fastest poll, and hours at the usual ones.
    static constexpr std::size_t kCapacity = 8192;

    /// Called by one thread at a time, in the order of the rows. It may block, but not throw.
    using Write = std::function<void(const stamp_log::Entry&)>;

    explicit StampLogQueue(Write write) : write_(std::move(write)) {}

    /// Waits until every row in the queue is written.
    ~StampLogQueue();
    StampLogQueue(const StampLogQueue&) = delete;
    StampLogQueue& operator=(const StampLogQueue&) = delete;

    /// Numbers the row, and never waits for the disk. A full queue drops its oldest row, which
    /// leaves a gap in the numbers. Returns a line for the operator when that begins.
    std::optional<std::string> append(const LinkSample& sample);

private:
    void start_writer();
    void write_until_closed();

    Write write_;
    std::uint64_t next_number_ = 0;
    std::thread writer_;

    std::mutex mutex_;  ///< Guards what follows, and is never held during a write.
    std::condition_variable changed_;
    std::deque<stamp_log::Entry> rows_;
    bool overflowed_ = false;  ///< Since the writer last took the rows.
    bool closed_ = false;
};

}  // namespace meshclock
