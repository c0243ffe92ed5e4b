// SPDX-License-Identifier: MIT OR GPL-2.0
// ClockBound's segments of shared memory, in the three layouts of its protocol document.
#pragma once

#include <cstdint>
#include <span>
#include <string>

#include "host/process/descriptor.hpp"

namespace meshclock::clockbound {

enum class Status : std::int32_t { unknown, synchronized, free_running };

struct Time {
    std::int64_t seconds;
    std::int64_t nanoseconds;
};

/// The bound is around CLOCK_REALTIME, and the two times are of CLOCK_MONOTONIC_COARSE.
struct Version1 {
    static constexpr const char* kFile = "shm";
    static constexpr std::uint16_t kVersion = 1;

    Time as_of;
    Time void_after;
    std::int64_t bound_ns;
    std::uint32_t max_drift_ppb;
    std::uint32_t reserved;
    Status status;
    std::uint32_t padding;
};

/// Likewise.
struct Version2 {
    static constexpr const char* kFile = "shm0";
    static constexpr std::uint16_t kVersion = 2;

    Time as_of;
    Time void_after;
    std::int64_t bound_ns;
    std::uint64_t disruption_marker;
    std::uint32_t max_drift_ppb;
    Status status;
    std::uint8_t has_marker;
    std::uint8_t padding[7];
};

/// The bound is around a line of the processor's counter, and the two times are on that line.
struct Version3 {
    static constexpr const char* kFile = "shm1";
    static constexpr std::uint16_t kVersion =
        0x0303;  ///< The oldest that can read it, and the newest.

    std::uint64_t as_of_counter;
    Time as_of;
    Time void_after;
    std::uint64_t period;  ///< In seconds, with 64 + period_shift fraction bits.
    std::uint64_t period_error;
    std::int64_t bound_ns;
    std::uint64_t disruption_marker;
    std::uint32_t max_drift_ppb;
    Status status;
    std::uint8_t has_marker;
    std::uint8_t period_shift;
    std::uint8_t period_error_shift;
    std::uint8_t padding[5];
};

static_assert(sizeof(Version1) == 56 && sizeof(Version2) == 64 && sizeof(Version3) == 88);

/// It writes with system calls, so a file that somebody truncates cannot raise SIGBUS here.
class SegmentFile {
public:
    /// A file that is there is kept, since clients have it mapped. Throws SystemError.
    SegmentFile(std::string path, std::uint16_t version);

    /// Throws SystemError.
    void write(std::span<const std::byte> body);
    /// Makes the file again if it has been removed or replaced. Throws SystemError.
    void mend();

private:
    void put(std::span<const std::byte> bytes, off_t offset) const;

    std::string path_;
    std::uint16_t version_;
    Descriptor file_;
    std::uint16_t generation_ = 0;
};

template <typename Layout>
class Segment : public SegmentFile {
public:
    explicit Segment(const std::string& folder)
        : SegmentFile(folder + '/' + Layout::kFile, Layout::kVersion) {}

    void publish(const Layout& body) { write(std::as_bytes(std::span{&body, 1})); }
};

}  // namespace meshclock::clockbound
