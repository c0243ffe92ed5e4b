// SPDX-License-Identifier: MIT OR GPL-2.0
#include "host/clock/counter_watch.hpp"

#include <fcntl.h>
#include <fmt/format.h>
#include <sys/timerfd.h>

#include <array>
#include <charconv>

namespace meshclock {
namespace {

// The node takes the nominal period to be this true. A paravirtual clock may also differ by this
// much from the TSC, and move by microseconds when the hypervisor updates it.
constexpr double kRateTolerance = 500e-6;
constexpr double kSlipTolerance = 50e-6;
// Two readings of a real-time clock may be out by up to a second between them.
constexpr double kRtcTolerance = 1.5;

// A busy server's turns are far shorter than any break.
constexpr Duration kClockInterval = 1ms;
constexpr Duration kFileInterval = 1s;
// So that a turn which comes each second for another reason serves this one too.
constexpr Duration kGrace = 100ms;

Descriptor open_for_reading(const char* path) {
    return Descriptor{open(path, O_RDONLY | O_CLOEXEC)};
}

/// Not every sandbox has this clock.
std::optional<Timestamp> boot_time() {
    timespec now{};
    if (clock_gettime(CLOCK_BOOTTIME, &now) != 0) {
        return std::nullopt;
    }
    return Timestamp{std::chrono::seconds{now.tv_sec} + Duration{now.tv_nsec}};
}

std::string reread(const Descriptor& file) {
    std::array<char, 256> text{};
    const ssize_t size = file ? pread(file.get(), text.data(), text.size(), 0) : 0;
    return {text.data(), size < 0 ? 0 : static_cast<std::size_t>(size)};
}

}  // namespace

std::optional<double> counter_slip(const ClockPair& before, const ClockPair& after,
                                   Period nominal) {
    const double elapsed = to_seconds(after.time - before.time);
    const double tolerance = kSlipTolerance + kRateTolerance * std::abs(elapsed);
    if (nominal.between(before.after, after.before) > elapsed + tolerance ||
        nominal.between(before.before, after.after) < elapsed - tolerance) {
        return nominal.between(before.middle(), after.middle()) - elapsed;
    }
    return std::nullopt;
}

std::optional<double> pause_between(const RtcReading& before, const RtcReading& after,
                                    Period nominal) {
    const double counted = nominal.between(before.rtc.before, after.rtc.after);
    const double lost = to_seconds(after.rtc.time - before.rtc.time) - counted;
    // The kernel and hwclock set it to the system clock, which a pause would have stopped as well.
    const bool was_set = std::abs(to_seconds(after.rtc.time - after.system_time)) < kRtcTolerance;
    return lost > kRtcTolerance + kRateTolerance * counted && !was_set ? std::optional{lost}
                                                                       : std::nullopt;
}

CounterWatch::CounterWatch(const Counter& counter)
    : counter_(counter),
      alarm_(boot_time() ? timerfd_create(CLOCK_BOOTTIME, TFD_NONBLOCK) : -1),
      current_clocksource_(open_for_reading(kCurrentClocksource)),
      available_clocksources_(open_for_reading(kAvailableClocksources)),
      // Only a virtual machine can be paused, and a physical RTC may take milliseconds to read.
      rtc_(in_virtual_machine() ? open_for_reading("/sys/class/rtc/rtc0/since_epoch")
                                : Descriptor{}) {
    start_over();
}

std::optional<std::string> CounterWatch::check(bool descriptor_ready) {
    const Timestamp now = read_clock(CLOCK_MONOTONIC_RAW);
    const double counted = counter_.nominal_period().between(raw_.after, counter_.read());
    if (!descriptor_ready && now - raw_.time < kClockInterval &&
        std::abs(counted) < to_seconds(kClockInterval)) {
        return std::nullopt;
    }
    if (auto cause = check_clocks()) {
        return cause;
    }
    if (!descriptor_ready && raw_.time - files_checked_ < kFileInterval) {
        return std::nullopt;
    }
    schedule();
    return check_files();
}

std::optional<std::string> CounterWatch::recover() {
    start_over();
    if (counter_.kind() != kCpuCounter) {
        return std::nullopt;
    }
    if (auto obstacle = cpu_counter_obstacle()) {
        return obstacle;
    }
    const Period now = Counter{kCpuCounter}.nominal_period();
    const double change = counter_.nominal_period().seconds / now.seconds - 1;
    if (std::abs(change) < kRateTolerance / 2) {
        return std::nullopt;
    }
    return fmt::format("{}'s rate has changed by {:+.0f} ppm", kCpuCounterTitle, change * 1e6);
}

std::optional<std::string> CounterWatch::check_clocks() {
    const ClockPair before = std::exchange(raw_, counter_.pair_with(CLOCK_MONOTONIC_RAW));
    const Span asleep = time_asleep();
    if (asleep.least > asleep_) {
        return fmt::format("the system was suspended for {:.1f} s",
                           to_seconds(asleep.least - asleep_));
    }
    asleep_ = std::min(asleep_, asleep.most);
    if (const auto slip = counter_slip(before, raw_, counter_.nominal_period())) {
        return fmt::format("the counter moved by {:+.6f} s against the kernel's clock", *slip);
    }
    return std::nullopt;
}

std::optional<std::string> CounterWatch::check_files() {
    const std::string before = std::exchange(clocksources_, clocksources());
    if (before != clocksources_) {
        const std::string current = clocksources_.substr(0, clocksources_.find('\n') + 1);
        // CLOCK_MONOTONIC_RAW is whichever oscillator the kernel counts with.
        if (counter_.kind() == kCpuCounter ? cpu_counter_obstacle().has_value()
                                           : !before.starts_with(current)) {
            return "the kernel has changed its clocksource";
        }
    }
    const std::optional<RtcReading> reading = read_rtc();
    const std::optional<RtcReading> earlier =
        reading ? std::exchange(rtc_reading_, reading) : std::nullopt;
    if (const auto pause =
            earlier ? pause_between(*earlier, *reading, counter_.nominal_period()) : std::nullopt) {
        return fmt::format("the machine was paused for about {:.0f} s", *pause);
    }
    return std::nullopt;
}

/// CLOCK_BOOTTIME less CLOCK_MONOTONIC, which only a sleep changes.
CounterWatch::Span CounterWatch::time_asleep() {
    const Timestamp before = read_clock(CLOCK_MONOTONIC);
    const std::optional<Timestamp> boot = boot_time();
    return boot ? Span{*boot - read_clock(CLOCK_MONOTONIC), *boot - before} : Span{};
}

std::string CounterWatch::clocksources() const {
    return reread(current_clocksource_) + reread(available_clocksources_);
}

std::optional<RtcReading> CounterWatch::read_rtc() const {
    const Cycles before = counter_.read();
    const std::string text = reread(rtc_);
    std::uint32_t seconds = 0;
    if (std::from_chars(text.data(), text.data() + text.size(), seconds).ec != std::errc{}) {
        return std::nullopt;
    }
    return RtcReading{{before, Timestamp{std::chrono::seconds{seconds}}, counter_.read()},
                      read_clock(CLOCK_REALTIME)};
}

void CounterWatch::start_over() {
    asleep_ = time_asleep().most;
    clocksources_ = clocksources();
    rtc_reading_ = read_rtc();
    raw_ = counter_.pair_with(CLOCK_MONOTONIC_RAW);
    schedule();
}

void CounterWatch::schedule() {
    files_checked_ = raw_.time;
    deadline_ = counter_.nominal_period().after(raw_.after, to_seconds(kFileInterval + kGrace));
    // The alarm is put off before it is due, so it rings only after a sleep, which its clock
    // counts.
    constexpr Duration kDelay = kFileInterval + 3 * kGrace;
    const itimerspec setting{{}, {kDelay / 1s, (kDelay % 1s).count()}};
    if (alarm_) {
        timerfd_settime(alarm_.get(), 0, &setting, nullptr);
    }
}

}  // namespace meshclock
