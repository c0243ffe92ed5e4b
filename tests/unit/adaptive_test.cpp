// SPDX-License-Identifier: MIT OR GPL-2.0
#include <functional>
#include <random>
#include <utility>

#include "catch.hpp"
#include "link/adaptive.hpp"
#include "link/normal.hpp"

using namespace meshclock;

namespace {

constexpr double kFloor = 1e-3;
constexpr double kJitter = 10e-6;
constexpr int kExchanges = 1200;
constexpr int kChange = 600;

/// A link polled each second from a counter that is 70 ppm fast.
class Link {
public:
    using Series = std::function<double(int)>;

    double uniform() { return (static_cast<double>(random_()) + 0.5) / 4294967296.0; }
    double queue() { return -kJitter * std::log(uniform()); }
    double normal() {
        return kJitter * std::sqrt(-2 * std::log(uniform())) * std::cos(2 * M_PI * uniform());
    }

    Series out = [this](int) { return queue(); };
    Series back = [this](int) { return queue(); };
    Series far_clock = [](int) { return 0.0; };

    struct Errors {
        double rms = 0;
        double worst = 0;
        double claimed = 0;
    };

    /// The estimate's errors, from this exchange to the last.
    Errors errors_from(int first) {
        AdaptiveEstimator estimator({1e-9});
        Errors errors;
        for (int k = 0; k < kExchanges; ++k) {
            const auto counter = [&](double t) {
                return Period{1e-9}.after({}, (k + t) * 1.00007);
            };
            const auto remote = [&](double t) {
                return Timestamp{1'800'000'000s} + from_seconds(k + t + far_clock(k));
            };
            const double there = kFloor + out(k);
            last = estimator.add(
                {counter(0), remote(there), remote(there), counter(there + kFloor + back(k))});
            if (k >= first) {
                const double error = to_seconds(last.line.at(counter(0)) - remote(0));
                errors.rms += error * error / (kExchanges - first);
                errors.claimed += last.variance / (kExchanges - first);
                errors.worst = std::max(errors.worst, std::abs(error));
            }
        }
        return {std::sqrt(errors.rms), errors.worst, std::sqrt(errors.claimed)};
    }

    LinkEstimate last;

private:
    std::mt19937 random_{1};
};

}  // namespace

TEST_CASE("on a sharp floor the adaptive estimator beats any average") {
    Link link;
    const Link::Errors errors = link.errors_from(kChange);
    CHECK(errors.rms < kJitter / std::sqrt(2.0 * kExchanges));
    CHECK(errors.rms < 2 * errors.claimed);
    CHECK(link.last.line.period.seconds * 1.00007e9 == Approx(1).margin(1e-8).epsilon(0));
    CHECK(link.last.round_trip == Approx(2 * kFloor).margin(kJitter / 4));
}

TEST_CASE("on a blurred floor it averages") {
    Link link;
    link.out = link.back = [&](int) { return link.normal(); };
    CHECK(link.errors_from(kChange).rms < kJitter / 10);
}

TEST_CASE("noise in one direction does not bias it, whatever its shape") {
    Link link;
    const bool even = GENERATE(false, true);
    link.back = [&](int) { return even ? 30 * kJitter * link.uniform() : 30 * link.queue(); };
    CHECK(link.errors_from(kChange).rms < kJitter / 2);
}

TEST_CASE("spells of congestion do not move it") {
    Link link;
    link.out = link.back = [&](int k) { return link.queue() * (k % 200 < 150 ? 1 : 50); };
    CHECK(link.errors_from(kChange).worst < kJitter / 2);
}

TEST_CASE("a route change in one direction or both, up or down, does not move it") {
    Link link;
    const double change = GENERATE(-0.5e-3, 0.5e-3);
    link.out = [&](int k) { return link.queue() + (k > kChange ? change : 0); };
    if (GENERATE(false, true)) {
        link.back = link.out;
    }
    CHECK(link.errors_from(kChange).worst < kJitter);
    CHECK(std::abs(link.last.round_trip - 2 * kFloor) > 0.4e-3);
}

TEST_CASE("a longer path does not move it even if the first exchange on that path has queued") {
    Link link;
    const int first = kChange + GENERATE(range(0, 8));
    link.back = [&](int k) { return link.queue() + (k >= first ? 10 * kJitter : 0); };
    link.out = [&](int k) { return link.back(k) + (k == first ? 4 * kJitter : 0); };
    CHECK(link.errors_from(kChange).worst < kJitter / 3);
}

TEST_CASE("a path whose length keeps changing does not move it") {
    Link link;
    link.out = link.back = [&](int k) { return link.queue() + 10 * kJitter * std::sin(k / 80.0); };
    CHECK(link.errors_from(kChange).rms < kJitter / 4);
}

TEST_CASE("a shape of delay that had lost leads again once the link takes that shape") {
    Link link;
    link.out = link.back = [&](int k) { return k < kChange / 2 ? link.normal() : link.queue(); };
    CHECK(link.errors_from(kExchanges - 200).rms < kJitter / 25);
}

TEST_CASE(
    "a guided filter predicts nearly as well as a whole one, and takes its guide's asymmetry") {
    using namespace adaptive;
    Belief prior;
    prior.adjust({1, 0, 0, 0}, 0, 1e-8);
    prior.adjust({0, 1, 0, 0}, 0, 1e-8);
    prior.adjust(kRoundTripFloor, kFloor, 1e-9);
    ShapeFilter guide({.queue = 1}, kJitter, prior);
    ShapeFilter whole({.queue = 1, .blur = 0.6}, kJitter, prior);
    ShapeFilter guided = whole;
    guided.revise([](Belief& belief) { belief.move(kUnseen, 5 * kJitter); });
    Link link;
    double lead = 0;
    double offset = 0;
    for (int k = 0; k < kExchanges; ++k) {
        const double out = link.queue();
        const double back = link.queue();
        const double before = std::exchange(offset, (out - back) / 2);
        const Step step{1, before - offset, 2 * kFloor + out + back};
        guide.add(step, true);
        lead += whole.add(step, true).log_likelihood -
                guided.add_guided(step, true, guide).log_likelihood;
    }
    CHECK(lead < 0.02 * kExchanges);
    CHECK(std::abs(guided.belief().mean[kOffset] - whole.belief().mean[kOffset]) < kJitter / 10);
}

TEST_CASE("one stamp that is too early does not move it") {
    Link link;
    link.out = [&](int k) { return k == kChange ? -0.5e-3 : link.queue(); };
    CHECK(link.errors_from(kChange).worst < kJitter / 4);
}

TEST_CASE("a jump in the far clock's time or rate is followed within 10 exchanges") {
    Link link;
    const double jump = GENERATE(-3600.0, 100e-6, 0.0);
    link.far_clock = [&](int k) {
        return k <= kChange ? 0 : jump != 0 ? jump : 300e-6 * (k - kChange);
    };
    CHECK(link.errors_from(kChange + 10).worst < 3 * kJitter);
}

TEST_CASE("a link without noise is exact") {
    Link link;
    link.out = link.back = [](int) { return 0.0; };
    CHECK(link.errors_from(100).worst < 5e-9);
}

TEST_CASE("the fitted normal tail agrees with erfc, and keeps variances positive") {
    double worst = 0;
    for (int step = 0; step <= 2500; ++step) {
        const double x = step / 100.0;
        const double tail = std::erfc(x / std::numbers::sqrt2) / 2;
        const double exact = adaptive::normal_density(x) / tail - x;
        worst = std::max(worst, std::abs(adaptive::mean_excess(x) / exact - 1));
    }
    CHECK(worst < 2e-7);
    for (int power = -10; power < 70; ++power) {
        const double u = std::ldexp(1.0, power);
        CHECK(adaptive::mean_excess(u) * (u + adaptive::mean_excess(u)) < 1 + 1e-15);
    }
}
