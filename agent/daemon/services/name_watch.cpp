// SPDX-License-Identifier: MIT OR GPL-2.0
#include "daemon/services/name_watch.hpp"

#include <algorithm>
#include <utility>

#include "daemon/log.hpp"

namespace meshclock {
namespace {

// glibc waits for ever on a TCP connection that stays silent, and its thread cannot be ended. So a
// further lookup may start beside one that hangs, up to this many.
constexpr std::size_t kMaxRunning = 16;

bool is_done(const NameLookup& lookup) {
    return lookup.result() != nullptr;
}

}  // namespace

double NameWatch::look_up(double now, double retry, double refresh) {
    const auto wait = [&] {
        return running_.empty() ? std::min(interval_, failure_.empty() ? refresh : retry) : retry;
    };
    if (!started_ || now >= *started_ + wait()) {
        if (!running_.empty()) {
            complain("the resolver does not answer");
        }
        if (running_.size() < kMaxRunning) {
            running_.emplace_back(target_);
        }
        interval_ = started_ ? std::min(2 * interval_, refresh) : interval_;
        started_ = now;
    }
    return *started_ + wait();
}

bool NameWatch::has_result() const {
    return std::ranges::any_of(running_, is_done);
}

std::optional<std::vector<Endpoint>> NameWatch::take_answer() {
    const auto done = std::ranges::find_if(running_, is_done);
    if (done == running_.end()) {
        return std::nullopt;
    }
    NameLookup::Result result = *done->result();
    if (result.endpoints.empty()) {
        running_.erase(done);
        complain(result.error);
        return std::nullopt;
    }
    // The answers to earlier lookups would be out of date.
    running_.erase(running_.begin(), std::next(done));
    failure_.clear();
    return std::move(result.endpoints);
}

void NameWatch::complain(const std::string& cause) {
    if (std::exchange(failure_, cause) != cause) {
        log_warning("cannot resolve " + target_.host + ": " + cause + "; will keep trying");
    }
}

}  // namespace meshclock
