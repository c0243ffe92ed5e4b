// SPDX-License-Identifier: MIT OR GPL-2.0
// A store that happens only if the thread has run without a break, by restartable sequences.
#pragma once

#include <cstdint>

namespace meshclock {

/// Where there is no rseq (it takes x86-64 or arm64, glibc 2.35 and Linux 4.18), it notices no
/// break.
class UnbrokenRun {
public:
    UnbrokenRun();
    ~UnbrokenRun();
    UnbrokenRun(const UnbrokenRun&) = delete;
    UnbrokenRun& operator=(const UnbrokenRun&) = delete;

    /// A release store, unless the thread has been preempted, stopped or signalled since the
    /// constructor. Nothing can come between that check and the store.
    [[nodiscard]] bool end_with_store(std::uint32_t& word, std::uint32_t value) const;

private:
    std::uint64_t* section_;  ///< This thread's `rseq_cs`, or null.
};

}  // namespace meshclock
