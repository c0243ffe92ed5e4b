// SPDX-License-Identifier: MIT OR GPL-2.0
#include "host/stamp/stamp_log_queue.hpp"

#include <fmt/format.h>

#include <system_error>
#include <utility>

namespace meshclock {

StampLogQueue::~StampLogQueue() {
    {
        const std::lock_guard lock{mutex_};
        closed_ = true;
    }
    changed_.notify_one();
    if (writer_.joinable()) {
        writer_.join();
    } else {
        write_until_closed();
    }
}

std::optional<std::string> StampLogQueue::append(const LinkSample& sample) {
    bool first_drop = false;
    {
        const std::lock_guard lock{mutex_};
        if (rows_.size() == kCapacity) {
            rows_.pop_front();
            first_drop = !std::exchange(overflowed_, true);
        }
        rows_.push_back({next_number_++, sample});
    }
    changed_.notify_one();
    if (!writer_.joinable()) {
        start_writer();
    }
    if (!first_drop) {
        return std::nullopt;
    }
    return fmt::format(
        "the stamp log is {} exchanges behind, and the oldest are dropped: {}", kCapacity,
        writer_.joinable() ? "its disk is too slow; give stamp_log a path on another one"
                           : "no thread can be started to write it; raise the limit on tasks");
}

// Not before the first row: a thread keeps the capabilities that the process later gives up.
void StampLogQueue::start_writer() {
    try {
        writer_ = std::thread([this] { write_until_closed(); });
    } catch (const std::system_error&) {
        // The rows wait, and the next one tries again.
    }
}

void StampLogQueue::write_until_closed() {
    for (std::deque<stamp_log::Entry> taken;; taken.clear()) {
        {
            std::unique_lock lock{mutex_};
            changed_.wait(lock, [this] { return closed_ || !rows_.empty(); });
            taken.swap(rows_);
            overflowed_ = false;
        }
        if (taken.empty()) {
            return;
        }
        for (const stamp_log::Entry& row : taken) {
            write_(row);
        }
    }
}

}  // namespace meshclock
