// SPDX-License-Identifier: MIT OR GPL-2.0
// TSC-NTP's two estimates of the counter's period (section 5.2 of the paper).
#pragma once

#include <optional>

#include "link/tsc_ntp_history.hpp"
#include "link/tsc_ntp_sanity.hpp"

namespace meshclock::tsc_ntp {

/// Two counters, each within 500 ppm of its nominal period, differ by no more than this.
constexpr double kMaxSkew = 1e-3;
/// The same, for two whose rates have changed by as much as can be followed.
constexpr double kWidestSkew = 0.25;

/// Two exchanges, which give a period by equation 17.
struct Baseline {
    Exchange from;
    Exchange to;
};

/// The mean period over all of history. Its error falls as the baseline grows.
class GlobalRate {
public:
    GlobalRate(const TscNtpParameters& parameters, Period nominal);

    /// While the floor is unsure: from the best exchanges of history's first and last quarter.
    void warm_up(const History& history);
    /// From the first and the latest exchange with point errors under E*.
    void update(const History& history);

    [[nodiscard]] Period period() const { return period_; }
    /// The most that queueing and stamping can have moved the period, as a fraction of it.
    [[nodiscard]] double error() const { return error_; }

private:
    TscNtpParameters parameters_;
    Period nominal_;
    SanityCheck sanity_;
    Period period_;
    double error_ = kMaxSkew;
    std::optional<Baseline> baseline_;
};

/// The period over the last τ̄.
class LocalRate {
public:
    LocalRate(const TscNtpParameters& parameters, Period nominal);

    void update(const History& history);

    /// Unset until history is long enough and has given a good pair.
    [[nodiscard]] std::optional<Period> period() const { return period_; }
    [[nodiscard]] bool refusing() const { return sanity_.refusing(); }

private:
    TscNtpParameters parameters_;
    Period nominal_;
    SanityCheck sanity_;
    std::optional<Period> period_;
};

}  // namespace meshclock::tsc_ntp
