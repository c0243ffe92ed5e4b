// SPDX-License-Identifier: MIT OR GPL-2.0
// A free-running counter as a function of true time.
#pragma once

#include <cstdint>

#include "base/units.hpp"
#include "sim/random.hpp"
#include "sim/scenario.hpp"

namespace meshclock::sim {

/// The frequency takes one random step at each whole second, and the phase is its exact integral.
/// But for faults, readings do not depend on when, or how often, they are taken.
class Oscillator {
public:
    Oscillator(const OscillatorSpec& spec, Random random);

    /// `time` counts from the start of the run, and must not decrease from one call to the next.
    Cycles read(Duration time);

    /// The fractional frequency error at the latest reading.
    [[nodiscard]] double frequency_error() const;

    /// Faults, from the latest reading on.
    void jump(double seconds) { slipped_ += seconds; }
    void change_rate(double change);
    void stall(double seconds);
    [[nodiscard]] bool stalled() const { return latest_ < stalled_until_; }

    [[nodiscard]] Period nominal() const { return {1 / static_cast<double>(spec_.hz)}; }

private:
    Cycles read_sound(Duration time);
    [[nodiscard]] double swing_angle() const;

    OscillatorSpec spec_;
    Random random_;
    Cycles start_;
    double swing_start_;
    double frequency_;  ///< During `second_`, without the swing.
    double gained_;     ///< Seconds ahead of nominal when `second_` began, without the swing.
    std::chrono::seconds second_{};
    Duration latest_{};

    double slipped_ = 0;  ///< Seconds that the faults had added at `faulted_`.
    double rate_fault_ = 0;
    Duration faulted_{};
    Duration stalled_until_{};
};

}  // namespace meshclock::sim
