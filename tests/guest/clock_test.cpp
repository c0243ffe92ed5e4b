// SPDX-License-Identifier: MIT OR GPL-2.0
// The module's PTP clock and its sysfs files.
#include <linux/ptp_clock.h>
#include <sys/timex.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <thread>
#include <vector>

#include "module_fixture.hpp"

namespace guest {
namespace {

using namespace std::chrono_literals;

constexpr std::array kCounters{meshclock::kCpuCounter, MESHCLOCK_COUNTER_MONOTONIC_RAW};

/// The file's text, or the name of the error.
std::string sysfs(const std::string& name) {
    const Descriptor file{open(("/sys/class/misc/meshclock/" + name).c_str(), O_RDONLY)};
    std::array<char, 64> text{};
    const ssize_t size = file ? read(file.get(), text.data(), text.size()) : -1;
    return size < 0 ? strerrorname_np(errno) : std::string(text.data(), size);
}

std::int64_t ns_of(const ptp_clock_time& time) {
    return time.sec * kSecond + time.nsec;
}

template <typename... Times>
bool in_order(Times... times) {
    const std::vector<std::int64_t> all{times...};
    UNSCOPED_INFO(Catch::Detail::stringify(all));
    return std::ranges::is_sorted(all);
}

void check_has_no_time(const FedModule& module) {
    timespec now{};
    ptp_sys_offset basic{};
    ptp_sys_offset_extended extended{};
    ptp_sys_offset_precise precise{};
    basic.n_samples = extended.n_samples = 1;
    CHECK(failure(clock_gettime(module.clock, &now)) == ENODATA);
    CHECK(failure(ioctl(module.ptp.get(), PTP_SYS_OFFSET, &basic)) == ENODATA);
    CHECK(failure(ioctl(module.ptp.get(), PTP_SYS_OFFSET_EXTENDED, &extended)) == ENODATA);
    CHECK(failure(ioctl(module.ptp.get(), PTP_SYS_OFFSET_PRECISE, &precise)) == ENODATA);
    CHECK(module.read_page().status == MESHCLOCK_UNSYNCHRONIZED);
    CHECK(sysfs("status") == "unsynchronized\n");
    for (const char* name : {"error_bound_ns", "estimated_error_ns", "system_offset_ns",
                             "frequency_ppb", "update_age_ns", "hops"}) {
        CHECK(sysfs(name) == "ENODATA");
    }
}

}  // namespace

TEST_CASE_METHOD(FedModule, "a clock with no time gives an error") {
    check_has_no_time(*this);
    CHECK(sysfs("counter") == "none\n");
    CHECK(sysfs("timestamp_source") == "none\n");

    meshclock_update update = sound_update();
    REQUIRE(feed(writer, update) == 0);
    update.status = MESHCLOCK_UNSYNCHRONIZED;
    REQUIRE(feed(writer, update) == 0);
    check_has_no_time(*this);
}

TEST_CASE_METHOD(FedModule, "the clockid gives the time that was fed on either counter") {
    CHECK(first_line("/sys/class/ptp/ptp" + std::to_string(page->ptp_index) + "/clock_name") ==
          MESHCLOCK_PTP_NAME);
    for (const auto counter : kCounters) {
        REQUIRE(claim(writer) == 0);
        const meshclock_update update = sound_update(counter);
        const auto expected = [&] {
            const auto cycles =
                static_cast<double>(meshclock_read_counter(counter) - update.anchor);
            const double period = std::ldexp(static_cast<double>(update.period), -56);
            return update.time_ns + std::llround(cycles * period);
        };
        REQUIRE(feed(writer, update) == 0);
        std::this_thread::sleep_for(100ms);
        const std::array<std::int64_t, 5> times{expected(), read_page().time_ns, read_ns(clock),
                                                read_page().time_ns, expected()};
        CHECK(std::ranges::is_sorted(times));
    }
}

TEST_CASE_METHOD(FedModule, "the three PTP_SYS_OFFSET ioctls pair it with the system clock") {
    for (const auto counter : kCounters) {
        REQUIRE(claim(writer) == 0);
        REQUIRE(feed(writer, sound_update(counter)) == 0);
        ptp_sys_offset basic{};
        ptp_sys_offset_extended extended{};
        ptp_sys_offset_precise precise{};
        basic.n_samples = extended.n_samples = 1;

        const std::int64_t first = read_page().time_ns;
        const std::int64_t system_first = read_ns(CLOCK_REALTIME);
        REQUIRE(ioctl(ptp.get(), PTP_SYS_OFFSET, &basic) == 0);
        REQUIRE(ioctl(ptp.get(), PTP_SYS_OFFSET_EXTENDED, &extended) == 0);
        REQUIRE(ioctl(ptp.get(), PTP_SYS_OFFSET_PRECISE, &precise) == 0);
        CHECK(in_order(system_first, ns_of(basic.ts[0]), ns_of(basic.ts[2]),
                       ns_of(extended.ts[0][0]), ns_of(extended.ts[0][2]),
                       ns_of(precise.sys_realtime), read_ns(CLOCK_REALTIME)));
        CHECK(in_order(first, ns_of(basic.ts[1]), ns_of(extended.ts[0][1]), ns_of(precise.device),
                       read_page().time_ns));
        if (counter == MESHCLOCK_COUNTER_MONOTONIC_RAW) {
            CHECK(ns_of(precise.device) == meshclock_time_at(&page->slots[page->sequence / 2 % 2],
                                                             ns_of(precise.sys_monoraw)));
        }
    }
}

TEST_CASE_METHOD(FedModule, "setting or adjusting the PTP clock is refused") {
    REQUIRE(feed(writer, sound_update()) == 0);
    const meshclock_page before = *page;
    const timespec time{1, 0};
    CHECK(failure(clock_settime(clock, &time)) == EOPNOTSUPP);
    for (const unsigned mode : {ADJ_SETOFFSET, ADJ_FREQUENCY, ADJ_OFFSET}) {
        timex request{};
        request.modes = mode;
        request.time.tv_sec = 1;
        CHECK(failure(clock_adjtime(clock, &request)) == EOPNOTSUPP);
    }
    CHECK(std::memcmp(&before, page.get(), sizeof before) == 0);
}

TEST_CASE_METHOD(FedModule, "a correction is slewed unless it asks for a step") {
    meshclock_update update = sound_update();
    REQUIRE(feed(writer, update) == 0);
    const std::int64_t before = read_ns(clock);
    for (__s64* time : {&update.earliest_ns, &update.time_ns, &update.latest_ns}) {
        *time -= 1000 * kSecond;
    }
    REQUIRE(feed(writer, update) == 0);
    CHECK(read_ns(clock) >= before);

    update.flags = MESHCLOCK_UPDATE_STEP;
    REQUIRE(feed(writer, update) == 0);
    CHECK(in_order(update.time_ns, read_ns(clock), before - 900 * kSecond));
}

TEST_CASE_METHOD(FedModule, "readers that race with the writer never see time go back") {
    meshclock_update update = sound_update(meshclock::kCpuCounter);
    REQUIRE(feed(writer, update) == 0);
    std::atomic<int> updates = 0;
    std::atomic<int> refused = 0;
    std::jthread writing{[&](const std::stop_token& stop) {
        for (std::int64_t swing = kMillisecond; !stop.stop_requested(); swing = -swing) {
            update.time_ns = kTimeAtBoot + swing;
            ++(feed(writer, update) == 0 ? updates : refused);
        }
    }};
    int steps_back = 0;
    std::int64_t previous = 0;
    for (int reads = 0; refused == 0 && (reads < 50'000 || updates < 50'000); ++reads) {
        const std::int64_t now = reads % 2 == 0 ? read_ns(clock) : read_page().time_ns;
        steps_back += now < std::exchange(previous, now) ? 1 : 0;
    }
    CHECK(refused == 0);
    CHECK(steps_back == 0);
}

TEST_CASE_METHOD(FedModule, "sysfs gives each value that was fed") {
    REQUIRE(feed(writer, sound_update(meshclock::kCpuCounter)) == 0);
    CHECK(sysfs("status") == "synchronized\n");
    CHECK(sysfs("counter") == std::string{meshclock::name_of(meshclock::kCpuCounter)} + "\n");
    CHECK(sysfs("timestamp_source") == "socket\n");
    CHECK(sysfs("estimated_error_ns") == "1234\n");
    CHECK(sysfs("hops") == "3\n");
    CHECK(sysfs("sources") == "2\n");
    // True time gains 70 ppm on the counter, so the counter is slow by 70 / 1.00007.
    CHECK(in_order(-69'996, std::stoll(sysfs("frequency_ppb")), -69'995));

    const std::int64_t clock_before = read_ns(clock);
    const std::int64_t least = clock_before - read_ns(CLOCK_REALTIME);
    const std::int64_t offset = std::stoll(sysfs("system_offset_ns"));
    const std::int64_t system_after = read_ns(CLOCK_REALTIME);
    CHECK(in_order(least, offset, read_ns(clock) - system_after));
}

TEST_CASE_METHOD(FedModule, "without updates the bound grows and the status turns to holdover") {
    meshclock_update update = sound_update();
    update.fresh_cycles = 100 * kMillisecond;
    REQUIRE(feed(writer, update) == 0);
    std::this_thread::sleep_for(200ms);

    const std::int64_t age = std::stoll(sysfs("update_age_ns"));
    const std::int64_t bound = std::stoll(sysfs("error_bound_ns"));
    const std::int64_t elapsed = read_ns(clock) - kTimeAtBoot;
    CHECK(sysfs("status") == "holdover\n");
    CHECK(in_order(200 * kMillisecond, age, elapsed));
    // It grows by 15 ppm, and rounding adds a few nanoseconds.
    CHECK(in_order(kMillisecond + 3000, bound, kMillisecond + elapsed * 15 / 1'000'000 + 5));
}

TEST_CASE_METHOD(FedModule, "nothing overflows after a year or a decade without an update") {
    shell("grep -w -m1 meshclock_page /proc/kallsyms | cut -c-16 >/tmp/page");
    for (const auto counter : kCounters) {
        REQUIRE(claim(writer) == 0);
        for (const std::int64_t years : {1, 10}) {
            meshclock_update update = sound_update(counter);
            update.flags = MESHCLOCK_UPDATE_STEP;
            REQUIRE(feed(writer, update) == 0);
            const std::int64_t age = years * 365 * 86'400 * kSecond;
            const double cycles = std::ldexp(static_cast<double>(age), MESHCLOCK_PERIOD_SHIFT) /
                                  static_cast<double>(update.period);
            shell("insmod /upset.ko page=0x$(cat /tmp/page) age=" +
                  std::to_string(std::llround(cycles)) + "; rmmod upset");

            const std::int64_t slack = 100 * kSecond;
            const std::int64_t drift = age / 1'000'000 * 15;
            const meshclock_time now = read_page();
            CHECK(in_order(kTimeAtBoot + age, now.time_ns, read_ns(clock),
                           kTimeAtBoot + age + slack));
            CHECK(in_order(age, std::stoll(sysfs("update_age_ns")), age + slack));
            for (const std::int64_t bound :
                 {now.time_ns - now.earliest_ns, now.latest_ns - now.time_ns,
                  std::int64_t{std::stoll(sysfs("error_bound_ns"))}}) {
                CHECK(in_order(drift - kSecond, bound, drift + kSecond));
            }
            CHECK(sysfs("status") == "holdover\n");

            // An agent that comes back carries on from there.
            update = sound_update(counter);
            for (__s64* time : {&update.earliest_ns, &update.time_ns, &update.latest_ns}) {
                *time += age;
            }
            REQUIRE(feed(writer, update) == 0);
            CHECK(in_order(now.time_ns, read_ns(clock), now.time_ns + slack));
        }
    }
}

TEST_CASE_METHOD(FedModule, "a suspend withdraws the time until the writer starts afresh") {
    meshclock_update fleet = sound_update();
    fleet.flags = MESHCLOCK_UPDATE_FLEET;
    fleet.fleet_id = 0xabc;
    REQUIRE(feed(writer, fleet) == 0);
    CHECK(sysfs("fleet/id") == "0000000000000abc\n");
    CHECK(sysfs("status") == "unsynchronized\n");
    REQUIRE(feed(writer, sound_update()) == 0);
    shell(
        "echo 0 >/sys/module/suspend/parameters/pm_test_delay; "
        "echo freezer >/sys/power/pm_test; echo freeze >/sys/power/state");
    check_has_no_time(*this);
    CHECK(sysfs("fleet/status") == "unsynchronized\n");
    CHECK(feed(writer, fleet) == ESTALE);
    CHECK(feed(writer, sound_update()) == ESTALE);
    REQUIRE(claim(writer) == 0);
    CHECK(feed(writer, sound_update()) == 0);
    CHECK(sysfs("status") == "synchronized\n");
}

}  // namespace guest
