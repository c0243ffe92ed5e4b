// SPDX-License-Identifier: MIT OR GPL-2.0
// The steering and the module, on a real kernel: leap seconds, and other programs that meddle.
#include "daemon/steering.hpp"

#include <sys/timex.h>

#include <thread>

#include "module_fixture.hpp"

namespace guest {
namespace {

using namespace meshclock;

constexpr Timestamp kMidnight{1'909'094'400s};  // The end of June 2030.

/// The kernel reads only the fields that `modes` names.
timex change(unsigned modes, long value) {
    timex request{};
    request.modes = modes;
    request.status = STA_PLL;
    request.time.tv_sec = request.freq = request.tick = request.offset = value;
    return request;
}

timex adjust(timex request) {
    REQUIRE(adjtimex(&request) >= 0);
    return request;
}

/// The module has a time, and the system clock is steered to it. The log goes to a file.
struct Steered : FedModule {
    ~Steered() {
        steering.reset();
        take_over_system_clock();
        set_kernel_tai_offset(0);
        dup2(own_log.get(), STDERR_FILENO);
    }

    void start(Timestamp time, int leap = 0) {
        REQUIRE(dup2(Descriptor{creat("/tmp/steering.log", 0600)}.get(), STDERR_FILENO) >= 0);
        meshclock_update update = sound_update();
        for (__s64* field : {&update.time_ns, &update.earliest_ns, &update.latest_ns}) {
            *field += unix_ns(time) - kTimeAtBoot;
        }
        update.tai_offset = 37;
        update.tai_until_ns = unix_ns(kMidnight + 24h);
        if (leap != 0) {
            update.leap = leap;
            update.leap_ns = unix_ns(kMidnight);
            LeapBallot ballot;
            ballot.votes = true;
            ballot.announces = Leap{kMidnight, leap};
            Actions actions;
            leaps.review(std::array{&ballot}, TimeLine{{}, time, {}}, actions);
        }
        steering.emplace(ServoConfig{.interval = 250ms}, counter);
        REQUIRE(feed(writer, update) == 0);
        step_system_clock(system_clock_lag());
        follow();
    }

    /// From readings between which this process was not held up.
    [[nodiscard]] Duration system_clock_lag() const {
        for (;;) {
            const std::int64_t before = read_ns(clock);
            const std::int64_t system = read_ns(CLOCK_REALTIME);
            if (read_ns(clock) - before < kMillisecond) {
                return Duration{before - system};
            }
        }
    }

    void follow() { steering->follow(page->slots[page->sequence / 2 % 2], leaps); }

    void run_until(Timestamp end) {
        while (read_ns(clock) < unix_ns(end)) {
            std::this_thread::sleep_for(100ms);
            if (steering) {
                follow();
            }
        }
    }

    /// Whether a kernel's clock is this far ahead of the clockid and of the page.
    [[nodiscard]] bool is_ahead(clockid_t kernel_clock, Duration by) const {
        const std::int64_t before = read_ns(clock);
        const std::int64_t time = read_ns(kernel_clock) - by.count();
        return time > before - 50 * kMillisecond && time < read_page().time_ns + 50 * kMillisecond;
    }

    static std::string log() {
        std::string text;
        std::getline(std::ifstream{"/tmp/steering.log"}, text, '\0');
        return text;
    }

    Counter counter{MESHCLOCK_COUNTER_MONOTONIC_RAW};
    Leaps leaps;
    std::optional<Steering> steering;
    Descriptor own_log{dup(STDERR_FILENO)};
};

TEST_CASE_METHOD(Steered, "the kernel inserts a leap second while the clockid stands still") {
    start(kMidnight - 3s, 1);
    CHECK(is_ahead(CLOCK_TAI, 37s));
    run_until(kMidnight - 1ns);
    const std::int64_t held = read_ns(clock);
    const bool in_leap = read_ns(CLOCK_TAI) < unix_ns(kMidnight + 37s + 900ms);
    CHECK((held == unix_ns(kMidnight) - 1 || !in_leap));
    run_until(kMidnight + 1200ms);
    CHECK(is_ahead(CLOCK_REALTIME, 0s));
    CHECK(is_ahead(CLOCK_TAI, 38s));
    CHECK((adjust({}).status & STA_INS) == 0);
    CHECK(log().empty());
}

TEST_CASE_METHOD(Steered, "the kernel and the clockid delete a second after the agent stops") {
    start(kMidnight - 4s, -1);
    steering.reset();
    const std::int64_t started = read_ns(CLOCK_MONOTONIC);
    const std::int64_t utc = read_ns(clock);
    run_until(kMidnight + 100ms);
    CHECK(is_ahead(CLOCK_MONOTONIC, Duration{started - utc} - 1s));
    CHECK(is_ahead(CLOCK_REALTIME, 0s));
    CHECK(is_ahead(CLOCK_TAI, 36s));
}

TEST_CASE_METHOD(Steered,
                 "what another program does to the system clock is undone and logged once") {
    const auto [request, words] = GENERATE(table<timex, std::string>({
        {change(ADJ_SETOFFSET, 3600), "stepped it by +3600.000000 s"},
        {change(ADJ_SETOFFSET, -3600), "stepped it by -3600.000000 s"},
        {change(ADJ_FREQUENCY, -400L * 65536), "changed its frequency"},
        {change(ADJ_TICK, 10'900), "changed its frequency"},
        {change(ADJ_STATUS | ADJ_OFFSET, 400'000), "kernel's PLL"},
        {change(ADJ_OFFSET_SINGLESHOT, 400'000), "adjtime()"},
    }));
    start(kMidnight);
    follow();
    REQUIRE(log().empty());
    for (int i = 0; i < 3; ++i) {
        adjust(request);
        follow();
    }
    CHECK(is_ahead(CLOCK_REALTIME, 0s));
    const timex state = adjust({});
    CHECK(std::abs(state.tick - 10'000) < 850);
    CHECK(state.offset == 0);
    CHECK((state.status & STA_PLL) == 0);
    CHECK(adjust(change(ADJ_OFFSET_SS_READ, 0)).offset == 0);
    CHECK(std::ranges::count(log(), '\n') == 1);
    INFO(log());
    CHECK(log().find(words) != std::string::npos);
}

}  // namespace
}  // namespace guest
