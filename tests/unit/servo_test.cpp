// SPDX-License-Identifier: MIT OR GPL-2.0
#include "clock/servo.hpp"

#include <meshclock/formula.h>

#include <filesystem>

#include "catch.hpp"
#include "config/flags.hpp"
#include "daemon/startup.hpp"
#include "host/process/text_file.hpp"

namespace meshclock {
namespace {

constexpr std::int64_t kStart = 1'700'000'000'000'000'000;
constexpr Period kRawPeriod{0.4e-9};

std::uint64_t period_at(double ppm) {
    return static_cast<std::uint64_t>(
        std::ldexp(kRawPeriod.seconds * 1e9 * (1 + ppm * 1e-6), MESHCLOCK_PERIOD_SHIFT));
}

/// A published clock that runs 70 ppm fast, and a system clock that the servo steers.
struct Bench {
    explicit Bench(Duration system_error, const ServoConfig& config = {})
        : servo(config), system(static_cast<double>(system_error.count())) {
        formula.status = MESHCLOCK_SYNCHRONIZED;
        formula.anchor = now.count;
        formula.time_ns = kStart;
        formula.earliest_ns = kStart - 20'000;
        formula.latest_ns = kStart + 50'000;
        formula.period = formula.slew_period = period_at(70);
        formula.min_period = period_at(55);
        formula.max_period = period_at(85);
        formula.estimated_error_ns = 3'000;
    }

    /// In nanoseconds.
    [[nodiscard]] double error() const {
        return system - static_cast<double>(meshclock_time_at(&formula, now.count) - kStart);
    }

    /// Runs the servo, and lets time pass until it is next due.
    Adjustment turn(bool disturbed = false) {
        const Adjustment adjustment =
            servo.run(formula, {now, from_unix_ns(kStart + std::llround(system)), kRawPeriod,
                                disturbed, leap, leap_mode});
        system += static_cast<double>(adjustment.step.value_or(0ns).count());
        system += kRawPeriod.between(now, adjustment.next) * (1 + adjustment.frequency) * 1e9;
        now = adjustment.next;
        return adjustment;
    }

    /// Lets start-up pass.
    void settle() {
        while (!servo.started_up()) {
            turn();
        }
    }

    /// As the node does when its only server jumps: it has no time, and then a new one.
    Adjustment jump(Duration by) {
        formula.status = MESHCLOCK_UNSYNCHRONIZED;
        turn();
        formula.status = MESHCLOCK_SYNCHRONIZED;
        formula.time_ns += by.count();
        return turn();
    }

    void insert_second_in(Duration wait) {
        leap = {from_unix_ns(kStart) + wait, 1};
        formula.leap = 1;
        formula.leap_ns = unix_ns(leap->midnight);
    }

    Servo servo;
    Cycles now{UINT64_MAX - 1000};
    double system;  ///< Nanoseconds since kStart.
    meshclock_formula formula{};
    std::optional<Leap> leap;
    LeapMode leap_mode = LeapMode::step;
};

TEST_CASE("a system clock that is right gets the formula's frequency and no more") {
    const Adjustment adjustment = Bench{0ns}.turn();
    CHECK(adjustment.frequency == Approx(70e-6).margin(1e-12));
    CHECK_FALSE(adjustment.step);
    CHECK(adjustment.synchronized);
}

TEST_CASE("a small offset is gone after one turn, with no step") {
    Bench bench{GENERATE(Duration{-5ms}, Duration{40ns})};
    const Adjustment adjustment = bench.turn();
    CHECK_FALSE(adjustment.step);
    CHECK(adjustment.resting_frequency == Approx(70e-6).margin(1e-12));
    CHECK(std::abs(bench.error()) < 2);
}

TEST_CASE("the servo runs again where a slew ends, and stays within nanoseconds") {
    Bench bench{0ns, {.interval = 64s}};
    meshclock_plan_slew(&bench.formula, 3'000'000, 35);
    CHECK(bench.turn().next == Cycles{bench.formula.anchor}.plus(20'000'000'000));
    CHECK(std::abs(bench.error()) < 2);
    CHECK(bench.turn().next == Cycles{bench.formula.anchor + bench.formula.slew_cycles});
    CHECK(std::abs(bench.error()) < 2);
    CHECK(bench.turn().frequency == Approx(70e-6).margin(1e-9));
    CHECK(std::abs(bench.error()) < 2);
}

TEST_CASE("a reloaded poll sets the time between the servo's runs") {
    const Settings running = parse_flags({"--poll", "4"}).settings();
    Bench bench{0ns, servo_config(running)};
    const auto seconds_to_next_run = [&bench] {
        const Cycles before = bench.now;
        return kRawPeriod.between(before, bench.turn().next);
    };
    CHECK(seconds_to_next_run() == Approx(4));
    const Settings wanted = parse_flags({"--poll", "0.5"}).settings();
    bench.servo.reconfigure(servo_config(reload_settings(running, wanted).settings));
    CHECK(seconds_to_next_run() == Approx(0.5));
}

TEST_CASE("the step policy decides which way the clock is stepped, during start-up and after it") {
    using enum StepPolicy;
    struct Row {
        StepPolicy policy;
        bool early_back, early_forward, late_back, late_forward;
    };
    const Row row =
        GENERATE(Row{never, false, false, false, false},
                 Row{startup_only, true, true, false, false}, Row{startup, true, true, false, true},
                 Row{forward, false, true, false, true}, Row{always, true, true, true, true});
    const Duration offset = GENERATE(Duration{-3s}, Duration{3s});
    CAPTURE(row.policy, offset.count());
    Bench early{-offset, {.step = row.policy}};
    CHECK((early.turn().step == offset) == (offset < 0s ? row.early_back : row.early_forward));
    Bench late{0ns, {.step = row.policy}};
    late.settle();
    const Adjustment adjustment = late.jump(offset);
    CHECK(adjustment.step.has_value() == (offset < 0s ? row.late_back : row.late_forward));
    CHECK(adjustment.step.has_value() != adjustment.forbidden_step.has_value());
}

TEST_CASE("a lone server that jumps back an hour after start-up is followed by slewing") {
    Bench bench{0ns};
    for (int second = 0; second < 3600; ++second) {
        bench.turn();
    }
    bench.formula.status = MESHCLOCK_UNSYNCHRONIZED;
    bench.turn();
    bench.formula.status = MESHCLOCK_SYNCHRONIZED;
    bench.formula.time_ns -= Duration{100s}.count();
    int steps = 0;
    for (int second = 0; second < 1210; ++second) {
        steps += bench.turn().step ? 1 : 0;
    }
    CHECK(steps == 0);
    CHECK(std::abs(bench.error()) < 2);
}

TEST_CASE("start-up lasts for its window, which opens at the first time") {
    Bench bench{0ns, {.step_window = 20s}};
    bench.formula.status = MESHCLOCK_UNSYNCHRONIZED;
    for (int i = 0; i < 100; ++i) {
        bench.turn();
    }
    CHECK(bench.jump(-1h).step);
    CHECK(bench.jump(-1h).step);
    CHECK(bench.jump(-1h).step);
    CHECK_FALSE(bench.jump(-1h).step);
}

TEST_CASE("with no window, the first time is still stepped to") {
    Bench bench{1h, {.step_window = 0s}};
    CHECK(bench.turn().step);
    CHECK_FALSE(bench.jump(-1h).step);
}

TEST_CASE("a server that boots in 1970 does not use up start-up") {
    Bench bench{0ns, {.step = StepPolicy::startup_only}};
    const Duration era = Duration{kStart} - 1h;
    CHECK(bench.jump(-era).step);
    for (int second = 0; second < 1000; ++second) {
        bench.turn();
    }
    CHECK(bench.jump(era).step);
    CHECK(std::abs(bench.error()) < 1000);
}

TEST_CASE("an agent that takes over from one that was not stopped does not step back") {
    std::string folder = std::filesystem::temp_directory_path() / "meshclock-XXXXXX";
    REQUIRE(mkdtemp(folder.data()) != nullptr);
    const auto steps_back = [&folder] {
        Bench bench{100s};
        bench.servo = Servo{{}, StartUpMark{folder}.is_set()};
        return bench.turn().step.has_value();
    };
    StartUpMark{folder}.set();
    CHECK_FALSE(steps_back());
    StartUpMark{folder}.clear();
    CHECK(steps_back());
    write_text(folder + "/started-up", "another boot\n");
    CHECK(steps_back());
    std::filesystem::remove_all(folder);
}

TEST_CASE("after start-up, another program's step is undone by a step only if that goes forward") {
    const double meddling = GENERATE(-3600e9, 3600e9);
    Bench bench{0ns};
    bench.settle();
    bench.system += meddling;
    const Adjustment adjustment = bench.turn(true);
    CHECK(adjustment.step.has_value() == (meddling < 0));
    CHECK(adjustment.synchronized == (meddling < 0));
}

TEST_CASE("the system clock rests while there is no time, and steps when the published one does") {
    Bench bench{50ms};
    bench.turn();
    if (GENERATE(true, false)) {
        bench.formula.status = MESHCLOCK_UNSYNCHRONIZED;
        const Adjustment resting = bench.turn();
        CHECK_FALSE(resting.synchronized);
        CHECK(resting.frequency == Approx(70e-6).margin(1e-12));
        bench.formula.status = MESHCLOCK_SYNCHRONIZED;
    }
    bench.formula.time_ns += Duration{1h}.count();
    CHECK(bench.turn().step);
    CHECK(std::abs(bench.error()) < 2);
}

TEST_CASE("a leap second is left to the kernel, and stepped if the kernel misses it") {
    const bool kernel_leaps = GENERATE(true, false);
    Bench bench{0ns};
    bench.insert_second_in(4500ms);
    for (int second = 0; second < 7; ++second) {
        bench.system -= kernel_leaps && second == 5 ? 1e9 : 0;
        const Adjustment adjustment = bench.turn();
        CHECK(adjustment.leap == 1);
        CHECK_FALSE(adjustment.step);
        CHECK(adjustment.frequency == Approx(70e-6).margin(1e-8));
    }
    const Adjustment after = bench.turn();
    CHECK(after.leap == 0);
    CHECK(after.step.has_value() == !kernel_leaps);
    CHECK(std::abs(bench.error()) < 2);
}

TEST_CASE("a smeared system clock never steps, and its maximum error covers UTC") {
    Bench bench{0ns, {.interval = 8s}};
    bench.insert_second_in(13h);
    bench.leap_mode = LeapMode::smear;
    bench.formula.min_period = bench.formula.max_period = bench.formula.period;
    int faults = 0;
    double furthest = 0;
    for (int i = 0; i < 26 * 3600 / 8; ++i) {
        const Adjustment adjustment = bench.turn();
        furthest = std::max(furthest, std::abs(bench.error()));
        const bool sound = !adjustment.step && adjustment.leap == 0 && adjustment.synchronized &&
                           std::abs(adjustment.frequency - 70e-6) < 12e-6 &&
                           std::abs(bench.error()) <= to_seconds(adjustment.max_error) * 1e9;
        faults += sound ? 0 : 1;
    }
    CHECK(faults == 0);
    CHECK(furthest == Approx(0.5e9).epsilon(1e-3));
    CHECK(std::abs(bench.error()) < 100);
}

TEST_CASE("after start-up, an inserted second that the kernel has missed is slewed out") {
    Bench bench{0ns};
    bench.insert_second_in(200s);
    for (int second = 0; second < 220; ++second) {
        REQUIRE_FALSE(bench.turn().step);
    }
    CHECK(std::abs(bench.error()) < 2);
}

TEST_CASE("a large offset is slewed at a rate that the kernel takes, and declared meanwhile") {
    Bench bench{2s, {.step = StepPolicy::never}};
    const Adjustment first = bench.turn();
    CHECK(first.frequency == Approx(-1.0 / 12));
    CHECK_FALSE(first.synchronized);
    CHECK(first.max_error > 2s);
    for (int i = 0; i < 25; ++i) {
        bench.turn();
        CHECK(bench.error() > -2);
    }
    CHECK(bench.error() < 2);
    CHECK(bench.turn().synchronized);
}

TEST_CASE("the maximum error covers the offset and the bound until the next turn") {
    const Adjustment adjustment = Bench{7us}.turn();
    CHECK(std::chrono::abs(adjustment.max_error - (7us + 50us + 15us)) < 5ns);
    CHECK(adjustment.estimated_error == 7us + 3us);
}

TEST_CASE("the maximum error covers a slew that is too fast for the kernel") {
    Bench bench{0ns};
    meshclock_plan_slew(&bench.formula, 430'000'000'000, 0);
    bench.formula.earliest_ns = bench.formula.latest_ns = kStart;
    bench.formula.min_period = bench.formula.max_period = bench.formula.slew_period;
    const Adjustment adjustment = bench.turn();
    REQUIRE(bench.error() < -1e6);
    CHECK(static_cast<double>(adjustment.max_error.count()) >= -bench.error() - 2);
}

}  // namespace
}  // namespace meshclock
