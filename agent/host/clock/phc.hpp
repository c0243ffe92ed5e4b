// SPDX-License-Identifier: MIT OR GPL-2.0
// A PTP hardware clock, read against the counter. The agent never adjusts it.
#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "clock/phc_map.hpp"
#include "host/clock/counter.hpp"
#include "host/process/descriptor.hpp"
#include "host/stamp/stamp_converter.hpp"

namespace meshclock {

std::string phc_path(int index);

/// The path of the one clock with this clock_name in sysfs. Throws std::runtime_error.
std::string phc_named(const std::string& name);

class Phc {
public:
    /// A NIC's, for its stamps: its driver must time the readings. Throws SystemError.
    Phc(int index, const Counter& counter);

    /// Any but the agent's own, as a reference clock. Throws std::runtime_error.
    Phc(const std::string& path, const Counter& counter);

    /// For the log: the device, and how it is read.
    [[nodiscard]] std::string description() const;

    /// Gives nothing if the driver fails, or the system clock is stepped meanwhile.
    std::optional<PhcReading> read();

    /// How wrong the last reading may be, if the device says, as Amazon's ENA does. Throws
    /// std::invalid_argument if it should and does not.
    [[nodiscard]] std::optional<Duration> stated_error() const;

    /// Whether its driver never gives anything else.
    [[nodiscard]] bool keeps_tai() const { return name_.starts_with("vmclock"); }

    [[nodiscard]] bool has_vanished() const;

private:
    enum class Method { precise, extended, basic };

    /// A reading of the PHC, between two of the system clock.
    struct Sandwich {
        Timestamp before;
        Timestamp time;
        Timestamp after;
    };

    Phc(std::string path, const Counter& counter, Method worst);

    [[nodiscard]] std::optional<Sandwich> read_by(Method method) const;
    void pair_clocks();

    std::string path_;
    Descriptor device_;
    std::string name_;
    unsigned samples_ = 0;
    std::string error_file_;  ///< Empty if there is none.
    const Counter* counter_;
    StampConverter converter_;
    Method method_ = Method::precise;
};

}  // namespace meshclock
