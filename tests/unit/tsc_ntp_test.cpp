// SPDX-License-Identifier: MIT OR GPL-2.0
#include "link/tsc_ntp.hpp"

#include <algorithm>
#include <cmath>
#include <random>

#include "catch.hpp"

using namespace meshclock;

namespace {

constexpr Period kNominal{0.5e-9};
constexpr Timestamp kStart = from_unix_ns(1'800'000'000'000'000'000);
constexpr double kHour = 3600;

/// A host that polls a server. Tests change the fields between runs.
struct Path {
    explicit Path(const TscNtpParameters& parameters = {}) : estimator(kNominal, parameters) {}

    double poll = 16;
    double skew = 50e-6;  ///< The true period over the nominal one, less 1.
    double out = 400e-6;
    double back = 400e-6;
    double jitter = 30e-6;
    double server_error = 0;
    Cycles counter{1000};

    TscNtpEstimator estimator;
    LinkEstimate estimate;
    double error = 0;  ///< Of the latest estimate, against true time.

    [[nodiscard]] Period period() const { return {kNominal.seconds * (1 + skew)}; }
    [[nodiscard]] double rate_error(Period estimated) const {
        return std::abs(estimated.seconds / period().seconds - 1);
    }
    [[nodiscard]] double global_error() const {
        return rate_error(estimator.state().global_period);
    }

    void exchange() {
        const double there = out + queueing();
        const double home = there + 20e-6 + back + queueing();
        const Timestamp received = now_ + from_seconds(there + server_error);
        const Cycles arrival = period().after(counter, home);
        estimate = estimator.add({counter, received, received + 20us, arrival});
        error = to_seconds(estimate.line.at(arrival) - now_) - home;
        wait(poll);
    }
    void wait(double seconds) {
        counter = period().after(counter, seconds);
        now_ += from_seconds(seconds);
    }
    /// Returns the worst error.
    double run(double seconds) {
        double worst = 0;
        for (long left = std::lround(seconds / poll); left > 0; --left) {
            exchange();
            worst = std::max(worst, std::abs(error));
        }
        return worst;
    }

private:
    double queueing() { return jitter * std::exponential_distribution<>{}(random_); }

    Timestamp now_ = kStart;
    std::mt19937_64 random_{1};
};

TscNtpParameters without_prediction() {
    TscNtpParameters parameters;
    parameters.linear_prediction = false;
    return parameters;
}

}  // namespace

TEST_CASE("TSC-NTP gives the naive offset from the first exchange") {
    Path path;
    path.jitter = 0;
    path.out = 500e-6;
    path.exchange();
    CHECK(path.error == Approx(50e-6).margin(0.1e-6));
    CHECK(path.estimate.round_trip == Approx(900e-6).margin(0.1e-6));
    CHECK(path.estimator.state().warming_up);
}

TEST_CASE("TSC-NTP weighs each exchange by its point error and its age") {
    TscNtpParameters parameters;
    Path path{parameters};
    path.skew = path.jitter = 0;
    path.run(2000);
    path.out += 60e-6;
    path.exchange();
    CHECK(path.estimator.state().point_error == Approx(60e-6).margin(2e-9));

    // The late exchange is 30 us off, and has tilted the rate under the others by 30 us in 2000 s.
    double weights = std::exp(-1);
    double sum = weights * 30e-6;
    for (int polls = 1; polls * 16 <= 1000; ++polls) {
        const double weight = std::exp(-std::pow(0.02e-6 * polls * 16 / 60e-6, 2));
        weights += weight;
        sum += weight * polls * 16 * 30e-6 / 2000;
    }
    CHECK(path.error == Approx(sum / weights).margin(5e-9));
}

TEST_CASE("TSC-NTP's global rate stays within its error bound, and ends within 0.01 ppm") {
    Path path;
    for (int i = 0; i < 1000; ++i) {
        path.exchange();
        REQUIRE(path.global_error() <= path.estimator.state().global_error);
    }
    CHECK(path.estimator.state().global_error < 0.02e-6);
    CHECK(path.global_error() < 0.01e-6);
}

TEST_CASE("TSC-NTP settles at any poll") {
    Path path;
    path.poll = GENERATE(1.0 / 64, 0.25, 16, 256, 1024);
    CAPTURE(path.poll);
    path.run(500 * path.poll);
    CHECK(path.run(500 * path.poll) < (path.poll > 16 ? 150e-6 : 15e-6));
    CHECK(path.global_error() < 3e-6 / path.poll / 16);
}

TEST_CASE("TSC-NTP follows a counter that is 3% off its nominal rate") {
    Path path;
    path.poll = GENERATE(1.0 / 64, 16);
    path.skew = 0.03;
    path.run(500 * path.poll);
    CHECK(path.run(100 * path.poll) < 15e-6);
}

TEST_CASE("TSC-NTP's local rate follows a change that the global rate averages away") {
    Path linear;
    Path constant{without_prediction()};
    for (Path* path : {&linear, &constant}) {
        path->run(24 * kHour);
        path->skew += 0.2e-6;
        path->run(2 * kHour);
    }
    CHECK(linear.rate_error(linear.estimator.state().local_period.value()) < 0.01e-6);
    CHECK(linear.global_error() > 0.15e-6);
    CHECK(linear.run(kHour) < 15e-6);
    CHECK(constant.run(kHour) > 70e-6);

    SECTION("and carries the offset through congestion") {
        for (Path* path : {&linear, &constant}) {
            path->out += 5e-3;
            path->run(2000);
            CHECK(path->estimator.state().offset_held);
        }
        CHECK(std::abs(linear.error) < 30e-6);
        CHECK(std::abs(constant.error) > 300e-6);
        CHECK(std::abs(constant.error) < 500e-6);
    }
}

TEST_CASE("a server that is wrong for minutes moves neither TSC-NTP's offset nor its rates") {
    Path path;
    path.run(4 * kHour);
    path.server_error = 0.15;
    CHECK(path.run(300) < 20e-6);
    CHECK(path.estimator.state().offset_refused);
    CHECK(path.estimator.state().local_refused);
    path.server_error = 0;
    CHECK(path.run(3 * kHour) < 30e-6);
    CHECK(!path.estimator.state().offset_refused);
    CHECK(path.global_error() < 0.01e-6);
}

TEST_CASE("TSC-NTP's sanity checks do not lock out a jump that lasts") {
    Path path;
    path.poll = GENERATE(16, 1024);
    path.run(GENERATE(3, 500) * path.poll);
    path.server_error = GENERATE(-3.0, 1e6);
    path.run(2100 + 10 * path.poll);
    CHECK(path.error == Approx(path.server_error).margin(200e-6).epsilon(0));
    path.run(500 * path.poll);
    CHECK(path.global_error() < 0.02e-6);
}

TEST_CASE("TSC-NTP's sanity checks do not lock out a new rate that lasts") {
    Path path;
    path.poll = GENERATE(16, 1024);
    path.run(500 * path.poll);
    path.skew += GENERATE(1e-6, 20e-6);
    path.run(1000 * path.poll);
    CHECK(path.rate_error(path.estimate.line.period) < 0.05e-6);
    CHECK(path.run(50 * path.poll) < 150e-6);
}

TEST_CASE("a route change does not move TSC-NTP's clock") {
    Path path;
    path.out = path.back = 5e-3;
    path.run(4 * kHour);
    const double change = GENERATE(2e-3, -2e-3);
    path.out = path.back = 5e-3 + change;
    CHECK(path.run(2400) < 40e-6);
    CHECK(path.estimator.state().upward_shifts == 0);
    CHECK(path.run(2 * kHour) < 40e-6);
    CHECK(path.estimator.state().upward_shifts == (change > 0 ? 1 : 0));
    CHECK(!path.estimator.state().offset_held);
    CHECK(path.estimate.round_trip == Approx(2 * path.out).margin(20e-6));
    CHECK(path.global_error() < 0.01e-6);
}

TEST_CASE("TSC-NTP needs no second warm-up after a day's outage") {
    Path path;
    path.run(4 * kHour);
    path.skew += 0.05e-6;
    path.wait(24 * kHour);
    path.exchange();
    CHECK(!path.estimator.state().warming_up);
    CHECK(std::abs(path.error) < 100e-6);
}

TEST_CASE("TSC-NTP's history is bounded, and forgets a rate of a week ago") {
    Path path;
    path.poll = 256;
    path.run(48 * kHour);
    path.skew += 0.1e-6;
    path.run(30 * 24 * kHour);
    CHECK(path.estimator.state().stored < 650);
    CHECK(path.global_error() < 0.001e-6);

    Path fast;
    fast.poll = 1.0 / 64;
    fast.run(200);
    CHECK(fast.estimator.state().stored < 800);
}

TEST_CASE("TSC-NTP's difference clock ignores the corrections that move its absolute clock") {
    Path path;
    path.run(24 * kHour);
    path.server_error = 0.5e-3;
    path.run(1500);
    CHECK(path.error == Approx(0.5e-3).margin(80e-6));
    const Cycles later = path.period().after(path.counter, 10);
    CHECK(path.estimator.difference(path.counter, later) == Approx(10).margin(0.1e-6).epsilon(0));
    CHECK(path.estimator.absolute().at(later) == path.estimate.line.at(later));
}

TEST_CASE("TSC-NTP gives the same estimates when the counter wraps") {
    Path plain;
    Path wrapping;
    wrapping.counter = Cycles{0}.plus(-1'000'000'000'000);
    plain.run(3 * kHour);
    wrapping.run(3 * kHour);
    CHECK(plain.estimate.line.time == wrapping.estimate.line.time);
    CHECK(plain.estimate.line.period.seconds == wrapping.estimate.line.period.seconds);
}
