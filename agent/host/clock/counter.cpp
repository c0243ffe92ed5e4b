// SPDX-License-Identifier: MIT OR GPL-2.0
#include "host/clock/counter.hpp"

#ifdef __x86_64__
#include <cpuid.h>
#endif

#include <fstream>
#include <thread>
#include <utility>

#include "host/process/whole_file.hpp"

namespace meshclock {
namespace {

constexpr int kPairTries = 3;
constexpr Duration kCalibrationStep = 20ms;
// The nominal period need only be within 500 ppm, but the reported frequency is relative to it.
constexpr double kCalibrationTolerance = 10e-6;
constexpr int kMaxCalibrationSteps = 25;
constexpr Duration kBaseline = 64s;
// Rates that differ by more than this are not one rate: a suspend fell within the baseline.
constexpr double kMaxRawPeriodChange = 200e-6;

Period period_between(const ClockPair& first, const ClockPair& last) {
    return {to_seconds(last.time - first.time) /
            static_cast<double>(last.middle() - first.middle())};
}

}  // namespace

std::string_view name_of(meshclock_counter counter) {
    return counter == MESHCLOCK_COUNTER_TSC      ? "tsc"
           : counter == MESHCLOCK_COUNTER_CNTVCT ? "cntvct"
                                                 : "monotonic-raw";
}

std::optional<std::string> cpu_counter_obstacle() {
#ifdef __x86_64__
    std::string name;
    if (std::ifstream{kCurrentClocksource} >> name && name.starts_with("tsc")) {
        return std::nullopt;
    }
    constexpr unsigned kPowerManagementLeaf = 0x80000007;
    constexpr unsigned kInvariantTsc = 1U << 8U;
    unsigned unused = 0;
    unsigned edx = 0;
    if (__get_cpuid(kPowerManagementLeaf, &unused, &unused, &unused, &edx) == 0 ||
        (edx & kInvariantTsc) == 0) {
        return "the TSC is neither invariant nor the kernel's clocksource";
    }
    // The kernel takes a TSC that it has found unstable off this list.
    std::ifstream available{kAvailableClocksources};
    while (available >> name) {
        if (name == "tsc") {
            return std::nullopt;
        }
    }
    if (available.is_open()) {
        return "the kernel has marked the TSC unstable";
    }
    return std::nullopt;
#elif defined(__aarch64__)
    // The copy of the clock for older readers needs CLOCK_MONOTONIC_RAW to run on this counter.
    std::string name;
    if (std::ifstream{kCurrentClocksource} >> name && name != "arch_sys_counter") {
        return "the architected counter is not the kernel's clocksource";
    }
    constexpr std::uint64_t kSlowest = 10'000'000;  // Well within MESHCLOCK_MAX_PERIOD.
    std::uint64_t hertz = 0;
    __asm__("mrs %0, cntfrq_el0" : "=r"(hertz));
    if (hertz < kSlowest) {
        return "the architected counter runs at under 10 MHz";
    }
    return std::nullopt;
#else
    return "this is neither an x86-64 nor an arm64 processor";
#endif
}

bool in_virtual_machine() {
#ifdef __x86_64__
    constexpr unsigned kHypervisor = 1U << 31U;
    unsigned unused = 0;
    unsigned ecx = 0;
    return __get_cpuid(1, &unused, &unused, &ecx, &unused) != 0 && (ecx & kHypervisor) != 0;
#else
    // SMBIOS's first structure has its length in byte 1, and a bit for this in byte 19.
    constexpr std::size_t kByte = 19;
    const std::string bios = text_of("/sys/firmware/dmi/entries/0-0/raw", kByte + 1);
    return (bios.size() > kByte && static_cast<unsigned char>(bios[1]) > kByte &&
            (bios[kByte] & 0x10) != 0) ||
           text_of("/sys/firmware/devicetree/base/compatible", 64).starts_with("linux,dummy-virt");
#endif
}

Timestamp read_clock(clockid_t clock) {
    timespec now{};
    clock_gettime(clock, &now);
    return Timestamp{std::chrono::seconds{now.tv_sec} + Duration{now.tv_nsec}};
}

Duration system_clock_origin() {
    // The coarse clocks stand still between ticks, so their difference is exact.
    Duration origin{};
    for (int i = 0; i < kPairTries; ++i) {
        const Timestamp monotonic = read_clock(CLOCK_MONOTONIC_COARSE);
        origin = read_clock(CLOCK_REALTIME_COARSE) - monotonic;
        if (read_clock(CLOCK_MONOTONIC_COARSE) == monotonic) {
            break;
        }
    }
    return origin;
}

Counter::Counter(meshclock_counter kind) : kind_(kind) {
    if (kind_ == MESHCLOCK_COUNTER_MONOTONIC_RAW) {
        return;
    }
    const ClockPair first = pair_with(CLOCK_MONOTONIC_RAW);
    first_pair_ = baseline_start_ = next_baseline_start_ = first;
    for (int step = 0; step < kMaxCalibrationSteps; ++step) {
        std::this_thread::sleep_for(kCalibrationStep);
        const ClockPair last = pair_with(CLOCK_MONOTONIC_RAW);
        nominal_ = period_between(first, last);
        const auto doubt = (first.after - first.middle()) + (last.after - last.middle());
        if (static_cast<double>(doubt) <
            kCalibrationTolerance * static_cast<double>(last.before - first.after)) {
            break;
        }
    }
}

ClockPair Counter::pair_with(clockid_t clock) const {
    ClockPair best;
    for (int i = 0; i < kPairTries; ++i) {
        const ClockPair pair{read(), read_clock(clock), read()};
        if (i == 0 || pair.after - pair.before < best.after - best.before) {
            best = pair;
        }
    }
    return best;
}

Period Counter::measure_raw_period() {
    if (kind_ == MESHCLOCK_COUNTER_MONOTONIC_RAW) {
        return nominal_;
    }
    const ClockPair now = pair_with(CLOCK_MONOTONIC_RAW);
    const Period period = period_between(baseline_start_, now);
    if (now.time - next_baseline_start_.time > kBaseline) {
        baseline_start_ = std::exchange(next_baseline_start_, now);
    }
    const bool plausible = std::abs(period.seconds / nominal_.seconds - 1) < kMaxRawPeriodChange;
    return plausible ? period : nominal_;
}

}  // namespace meshclock
