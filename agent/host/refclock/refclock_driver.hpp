// SPDX-License-Identifier: MIT OR GPL-2.0
// The kinds of reference clock, each read against the counter.
#pragma once

#include <memory>
#include <optional>
#include <string>

#include "host/clock/counter.hpp"
#include "host/refclock/refclock_device.hpp"
#include "source/refclock.hpp"

namespace meshclock {

class RefclockDriver {
public:
    RefclockDriver() = default;
    RefclockDriver(const RefclockDriver&) = delete;
    RefclockDriver& operator=(const RefclockDriver&) = delete;
    virtual ~RefclockDriver() = default;

    [[nodiscard]] virtual std::string description() const = 0;

    /// Why users other than root and ours could set this clock's time, if they could.
    [[nodiscard]] virtual std::optional<std::string> exposure() const { return std::nullopt; }

    /// Whether the device is known to count in TAI.
    [[nodiscard]] virtual bool keeps_tai() const { return false; }

    /// To poll for reading, or -1.
    [[nodiscard]] virtual int descriptor() const { return -1; }

    /// A new sample, if there is one: on the clock's own timescale, and with the error of reading
    /// it and any that the device states. A pulse's time means nothing. Throws
    /// std::invalid_argument for one that is of no use. Unless it is a PHC's own time, call it
    /// several times a second, since it also keeps track of the clock that times the samples.
    virtual std::optional<RefclockSample> read() = 0;

    /// The counter was interrupted.
    virtual void forget_counter() {}

    /// Whether the device has gone, or another has its place.
    [[nodiscard]] virtual bool has_vanished() const = 0;
};

/// Throws std::runtime_error.
std::unique_ptr<RefclockDriver> open_refclock(const RefclockDevice& device, const Counter& counter);

}  // namespace meshclock
