// SPDX-License-Identifier: MIT OR GPL-2.0
#include "host/clock/system_clock.hpp"

#include <sys/timex.h>

#include <algorithm>

#include "host/process/descriptor.hpp"

namespace meshclock {
namespace {

constexpr double kFrequencyUnit = 1e-6 / 65536;
constexpr double kMaxFrequency = 500e-6;  // What `freq` can hold; `tick` takes the rest.
constexpr Duration kMaxError = 16s;       // From here on the kernel sets STA_UNSYNC itself.
// No oscillator is this far off, so such a frequency is a slew that nobody ended.
constexpr double kAbandonedSlew = 1000e-6;

timex call(timex request) {
    if (adjtimex(&request) >= 0) {
        return request;
    }
    if (errno == EPERM) {
        throw std::runtime_error(
            "cannot steer the system clock: CAP_SYS_TIME is missing; grant it, or run without "
            "--steer");
    }
    throw SystemError(errno, "steer the system clock");
}

timex request_for(unsigned modes, int status = 0) {
    timex request{};
    request.modes = modes;
    request.status = status;
    return request;
}

/// Microseconds per tick of USER_HZ.
double nominal_tick() {
    return std::round(1e6 / static_cast<double>(sysconf(_SC_CLK_TCK)));
}

long to_error_field(Duration error) {
    return std::chrono::ceil<std::chrono::microseconds>(std::min(error, kMaxError)).count();
}

double frequency_in(const timex& state) {
    return static_cast<double>(state.tick) / nominal_tick() - 1 +
           static_cast<double>(state.freq) * kFrequencyUnit;
}

}  // namespace

std::optional<ClockState> read_system_clock_state() {
    timex state{};
    const int phase = adjtimex(&state);
    if (phase < 0) {
        return std::nullopt;
    }
    const int leap =
        (state.status & STA_INS) != 0 ? 1 : -static_cast<int>((state.status & STA_DEL) != 0);
    return ClockState{
        .frequency = frequency_in(state),
        .under_pll = (state.status & (STA_PLL | STA_FLL | STA_PPSFREQ | STA_PPSTIME)) != 0 ||
                     state.offset != 0,
        .leap = phase == TIME_WAIT ? 0 : leap,
        .tai_offset = state.tai};
}

bool cancel_adjtime() {
    return call(request_for(ADJ_OFFSET_SINGLESHOT)).offset != 0;
}

void set_kernel_tai_offset(int seconds) {
    timex request = request_for(ADJ_TAI);
    request.constant = seconds;
    call(request);
}

double take_over_system_clock() {
    cancel_adjtime();
    // The kernel takes a new PLL offset, even zero, only while the PLL is on.
    const double found =
        frequency_in(call(request_for(ADJ_STATUS | ADJ_OFFSET, STA_PLL | STA_UNSYNC)));
    const double frequency = std::abs(found) < kAbandonedSlew ? found : 0;
    adjust_system_clock(frequency, {false, kMaxError, kMaxError});
    return frequency;
}

void step_system_clock(Duration step) {
    const auto seconds = std::chrono::floor<std::chrono::seconds>(step);
    timex request = request_for(ADJ_SETOFFSET | ADJ_NANO);
    request.time.tv_sec = seconds.count();
    request.time.tv_usec = (step - seconds).count();
    call(request);
}

void adjust_system_clock(double frequency, const ClockQuality& quality) {
    const bool synchronized = quality.synchronized && quality.max_error < kMaxError;
    timex request = request_for(ADJ_FREQUENCY | ADJ_TICK | ADJ_STATUS | ADJ_MAXERROR | ADJ_ESTERROR,
                                (synchronized ? 0 : STA_UNSYNC) | (quality.leap > 0 ? STA_INS : 0) |
                                    (quality.leap < 0 ? STA_DEL : 0));
    const double tick = nominal_tick();
    const double extra = std::abs(frequency) < kMaxFrequency ? 0 : std::round(frequency * tick);
    request.tick = std::lround(tick + extra);
    request.freq = std::lround((frequency - extra / tick) / kFrequencyUnit);
    request.maxerror = to_error_field(quality.max_error);
    request.esterror = to_error_field(quality.estimated_error);
    call(request);
}

}  // namespace meshclock
