// SPDX-License-Identifier: MIT OR GPL-2.0
#include "sim/path.hpp"

#include <algorithm>
#include <bit>
#include <cmath>

namespace meshclock::sim {
namespace {

// The floor lies four deviations under the mean, so hardly a packet comes near it.
constexpr double kGaussianDeviation = 0.25;
// A finite mean, and an infinite variance.
constexpr double kParetoShape = 1.5;
// A burst lasts 20 packets on average, and multiplies the jitter by 20. A tenth of them are in one.
constexpr double kBurstEnds = 1.0 / 20;
constexpr double kBurstShare = 0.1;
constexpr double kBurstBegins = kBurstEnds * kBurstShare / (1 - kBurstShare);
constexpr double kBurstFactor = 20;

}  // namespace

Path::Path(const PathSpec& spec, Random random)
    : spec_(spec),
      delay_fraction_(random.uniform()),
      asymmetry_fraction_(random.uniform()),
      out_{random.split()},
      back_{random.split()} {}

double Path::stretch_of(Direction direction, std::uint64_t flow) const {
    if (spec_.spread == 0) {
        return 1;
    }
    const std::uint64_t lane =
        Random(std::bit_cast<std::uint64_t>(delay_fraction_) + static_cast<unsigned>(direction))
            .bits();
    const std::uint64_t route = Random(lane ^ flow << 16U).below(spec_.routes);
    return 1 + Random(lane ^ Random(route).bits()).uniform(-spec_.spread, spec_.spread);
}

Path::Delays Path::carry(Direction direction, std::uint16_t from_port, std::uint16_t to_port) {
    if (spec_.only_port_123 && (from_port != kPort || to_port != kPort)) {
        return {};
    }
    const bool out = direction == Direction::out;
    Lane& lane = out ? out_ : back_;
    const double asymmetry = spec_.asymmetry.at(asymmetry_fraction_);
    const double floor = spec_.delay.at(delay_fraction_) * (1 + (out ? asymmetry : -asymmetry)) *
                         stretch_of(direction, std::uint64_t{from_port} << 16U | to_port);
    const double jitter = out ? spec_.jitter_out : spec_.jitter_back;
    const auto draw = [&] { return from_seconds(floor + jitter * draw_jitter(lane)); };

    Delays delays{draw(), std::nullopt};
    if (lane.random.chance(spec_.duplicates)) {
        delays[1] = draw();
    }
    return lane.random.chance(spec_.loss) ? Delays{} : delays;
}

double Path::draw_jitter(Lane& lane) const {
    Random& random = lane.random;
    switch (spec_.distribution) {
        case Distribution::gaussian:
            return std::max(0.0, 1 + kGaussianDeviation * random.normal());
        case Distribution::uniform:
            return random.uniform(0, 2);
        case Distribution::log_normal:
            return std::exp(random.normal() - 0.5);
        case Distribution::pareto:
            return (kParetoShape - 1) * std::expm1(random.exponential() / kParetoShape);
        case Distribution::bursty:
            lane.congested = random.chance(lane.congested ? 1 - kBurstEnds : kBurstBegins);
            return random.exponential() * (lane.congested ? kBurstFactor : 1) /
                   (1 + kBurstShare * (kBurstFactor - 1));
        case Distribution::exponential:
            break;
    }
    return random.exponential();
}

}  // namespace meshclock::sim
