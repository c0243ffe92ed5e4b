// SPDX-License-Identifier: MIT OR GPL-2.0
#include "source/paths.hpp"

#include <algorithm>
#include <span>

namespace meshclock {
namespace {

// An earlier line is too unsteady to measure legs against.
constexpr std::uint64_t kExchangesBeforeProbes = 16;
// A leg counts as longer by this many deviations of the line, so that a doubtful one is no floor.
constexpr double kDeviationsOfLine = 2;
// After n legs, a port's floor may yet be this many times the jitter, over n, below the least.
constexpr double kHope = 3;
// One probe in so many goes round all the ports, since routes change.
constexpr std::uint64_t kProbesPerSurvey = 4;
// After so many probes without an answer, a firewall is assumed, and few more are sent.
constexpr unsigned kLostProbes = 4;
constexpr std::uint64_t kPollsPerProbeWhenLost = 64;
// The share of its way that an average goes with each exchange.
constexpr double kSmoothing = 1.0 / 32;

}  // namespace

std::size_t Paths::choose() {
    if (exchanges_ < kExchangesBeforeProbes ||
        ++polls_ % (unanswered_ < kLostProbes ? 2 : kPollsPerProbeWhenLost) != 0) {
        return 0;
    }
    ++probes_;
    const std::uint64_t surveys = probes_ / kProbesPerSurvey;
    const std::size_t port = probes_ % kProbesPerSurvey == 0
                                 ? 1 + surveys % (ports_.size() - 1)
                                 : likeliest((probes_ - surveys) % kDirections);
    ++ports_[port].unanswered;
    ++unanswered_;
    return port;
}

/// The port, other than 0, that may well have the least floor.
std::size_t Paths::likeliest(std::size_t direction) const {
    const auto rank = [&](const Port& port) {
        const auto legs = static_cast<double>(std::clamp<std::size_t>(port.count, 1, kLegsKept));
        return std::tuple{port.unanswered / 2, port.count > 0,
                          port.floors[direction] - kHope * jitter_ / legs};
    };
    return std::ranges::min_element(ports_.begin() + 1, ports_.end(), {}, rank) - ports_.begin();
}

void Paths::on_answer(std::size_t port) {
    if (port != 0 && port < ports_.size()) {
        ports_[port].unanswered = unanswered_ = 0;
    }
}

double Paths::least(std::size_t direction) const {
    double floor = ports_.front().floors[direction];
    for (const Port& port : ports_) {
        floor = port.count > 0 && port.unanswered < kLostProbes
                    ? std::min(floor, port.floors[direction])
                    : floor;
    }
    return floor;
}

void Paths::add(std::size_t port, const Exchange& exchange, const LinkEstimate& estimate) {
    if (port >= ports_.size() || ++exchanges_ < kExchangesBeforeProbes) {
        return;
    }
    const double doubt = kDeviationsOfLine * std::sqrt(estimate.variance);
    const std::array legs{
        to_seconds(exchange.remote_received - estimate.line.at(exchange.sent)) + doubt,
        to_seconds(estimate.line.at(exchange.received) - exchange.remote_sent) + doubt};
    Port& own = ports_[port];
    const std::size_t place = own.count++ % kLegsKept;
    for (std::size_t direction = 0; direction < kDirections; ++direction) {
        own.legs[direction][place] = static_cast<float>(legs[direction]);
        own.floors[direction] =
            std::ranges::min(std::span{own.legs[direction]}.first(std::min(own.count, kLegsKept)));
        jitter_ += port == 0 ? kSmoothing * (legs[direction] - own.floors[direction] - jitter_) : 0;
    }
    // Where no other port gets through, the estimator knows its own path best.
    const bool has_choice = probes_ > 0 && unanswered_ < kLostProbes;
    correction_ += kSmoothing * ((has_choice ? (least(0) - least(1)) / 2 : 0) - correction_);
}

LinkEstimate Paths::shortest(LinkEstimate estimate) const {
    if (probes_ > 0) {
        estimate.line.time += from_seconds(correction_);
        estimate.round_trip =
            std::clamp(least(0) + least(1), 0.0, std::max(estimate.round_trip, 0.0));
    }
    return estimate;
}

}  // namespace meshclock
