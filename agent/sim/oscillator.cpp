// SPDX-License-Identifier: MIT OR GPL-2.0
#include "sim/oscillator.hpp"

#include <algorithm>
#include <cassert>
#include <cmath>
#include <numbers>

namespace meshclock::sim {
namespace {

constexpr double kTurn = 2 * std::numbers::pi;
constexpr std::uint64_t kLongestUptime = 100ULL * 86400;

}  // namespace

Oscillator::Oscillator(const OscillatorSpec& spec, Random random)
    : spec_(spec),
      random_(random),
      start_{spec.counter_start.value_or(random_.below(kLongestUptime * spec.hz))},
      swing_start_(random_.uniform(0, kTurn)),
      frequency_(spec.skew.at(random_.uniform())),
      gained_(spec.offset.at(random_.uniform())) {}

Cycles Oscillator::read(Duration time) {
    if (stalled()) {
        const Cycles before = read_sound(latest_);
        slipped_ -= nominal().between(before, read_sound(std::min(time, stalled_until_)));
        faulted_ = latest_;
    }
    return nominal().after(read_sound(time), slipped_ + rate_fault_ * to_seconds(time - faulted_));
}

void Oscillator::change_rate(double change) {
    slipped_ += rate_fault_ * to_seconds(latest_ - faulted_);
    faulted_ = latest_;
    rate_fault_ += change;
}

void Oscillator::stall(double seconds) {
    change_rate(0);
    stalled_until_ = std::max(stalled_until_, latest_ + from_seconds(seconds));
}

Cycles Oscillator::read_sound(Duration time) {
    assert(time >= latest_);
    latest_ = time;
    for (; second_ + 1s <= time; ++second_) {
        gained_ += frequency_;
        frequency_ += spec_.wander * random_.normal();
    }
    double rest = gained_ + to_seconds(time - second_) * (1 + frequency_);
    if (spec_.swing != 0) {
        rest += spec_.swing * spec_.swing_period / kTurn *
                (std::cos(swing_start_) - std::cos(swing_angle()));
    }
    // Whole seconds stay in integers, so that a long run loses no precision.
    const auto hz = static_cast<std::int64_t>(spec_.hz);
    return start_.plus(second_.count() * hz + std::llround(rest * static_cast<double>(hz)));
}

double Oscillator::frequency_error() const {
    return frequency_ + rate_fault_ +
           (spec_.swing != 0 ? spec_.swing * std::sin(swing_angle()) : 0);
}

double Oscillator::swing_angle() const {
    return swing_start_ + kTurn * to_seconds(latest_) / spec_.swing_period;
}

}  // namespace meshclock::sim
