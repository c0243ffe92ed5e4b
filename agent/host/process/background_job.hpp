// SPDX-License-Identifier: MIT OR GPL-2.0
// Work that waits for the disk, on a thread of its own.
#pragma once

#include <atomic>
#include <functional>
#include <optional>
#include <string>
#include <system_error>
#include <thread>
#include <utility>

namespace meshclock {

class BackgroundJob {
public:
    BackgroundJob() = default;
    BackgroundJob(const BackgroundJob&) = delete;
    BackgroundJob& operator=(const BackgroundJob&) = delete;
    ~BackgroundJob() { wait(); }

    /// Until its outcome has been taken.
    [[nodiscard]] bool is_busy() const { return busy_; }

    /// `work` may throw std::runtime_error. Where no thread can be had, it is done here and now.
    void start(const std::function<void()>& work) {
        const auto run = [this, work] {
            try {
                work();
            } catch (const std::runtime_error& failure) {
                error_ = failure.what();
            }
            done_ = true;
        };
        busy_ = true;
        done_ = false;
        error_.clear();
        try {
            thread_ = std::thread(run);
        } catch (const std::system_error&) {
            run();
        }
    }

    /// These give the work's error once, which is empty if it had none.
    std::optional<std::string> poll() { return done_ ? wait() : std::nullopt; }
    std::optional<std::string> wait() {
        if (thread_.joinable()) {
            thread_.join();
        }
        return std::exchange(busy_, false) ? std::optional{error_} : std::nullopt;
    }

private:
    std::thread thread_;
    std::atomic<bool> done_ = false;
    bool busy_ = false;
    std::string error_;  ///< The thread's, until it is joined.
};

}  // namespace meshclock
