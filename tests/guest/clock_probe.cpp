// SPDX-License-Identifier: MIT OR GPL-2.0
// Usage: clock-probe CLOCK...
// Reads each clock between two readings of true time, and prints a line of JSON for it.
// A CLOCK is "system", an agent's run folder, or "clockid:" and a run folder.
// "discipline" in its place prints how the kernel is steering the system clock, and "bpf" how
// many BPF programs are loaded. "held:" and a run folder keeps one handle open.
// "clockbound:" and the path of shm0 or shm1 reads that segment as its clients do.
#include <bpf/bpf.h>
#include <meshclock/meshclock.h>
#include <sys/timex.h>

#include <cinttypes>
#include <cstdio>
#include <functional>
#include <memory>
#include <string_view>

#include "clockbound_client.hpp"
#include "true_time.hpp"

namespace {

using namespace guest;

struct Sample {
    std::int64_t true_before = 0;
    std::int64_t true_after = 0;
    meshclock_time clock{};
    std::int64_t estimated_error = 0;
};

/// The emulator stalls on code that it has not run before, so the quickest of many reads is kept.
void report(const std::function<void(Sample&)>& read) {
    constexpr int kTries = 50;
    Sample best;
    for (int i = 0; i < kTries; ++i) {
        Sample sample;
        sample.true_before = true_time();
        read(sample);
        sample.true_after = true_time();
        if (i == 0 || sample.true_after - sample.true_before < best.true_after - best.true_before) {
            best = sample;
        }
    }
    std::printf("{\"true_before\": %" PRId64 ", \"true_after\": %" PRId64 ", \"time\": %" PRId64
                ", \"earliest\": %" PRId64 ", \"latest\": %" PRId64
                ", \"estimated_error\": %" PRId64 ", \"status_code\": %d}\n",
                best.true_before, best.true_after, best.clock.time_ns, best.clock.earliest_ns,
                best.clock.latest_ns, best.estimated_error, best.clock.status);
}

void report_system_clock() {
    timex kernel{};
    const bool synchronized = adjtimex(&kernel) != TIME_ERROR;
    const std::int64_t bound = kernel.maxerror * 1000;
    report([&](Sample& sample) {
        const std::int64_t now = read_ns(CLOCK_REALTIME);
        sample.clock = {now, now - bound, now + bound,
                        synchronized ? MESHCLOCK_SYNCHRONIZED : MESHCLOCK_UNSYNCHRONIZED};
        sample.estimated_error = kernel.esterror * 1000;
    });
}

/// Only a step changes `origin`.
void report_discipline() {
    timex kernel{};
    adjtimex(&kernel);
    std::int64_t monotonic = 0;
    std::int64_t origin = 0;
    // The coarse clocks stand still between ticks.
    while (monotonic != read_ns(CLOCK_MONOTONIC_COARSE)) {
        monotonic = read_ns(CLOCK_MONOTONIC_COARSE);
        origin = read_ns(CLOCK_REALTIME_COARSE) - monotonic;
    }
    const long tick_ppm = (kernel.tick - 10'000) * 100;
    std::printf("{\"origin\": %" PRId64 ", \"ppm\": %ld, \"pll\": %d, \"tai\": %d}\n", origin,
                tick_ppm + kernel.freq / 65'536, kernel.status & STA_PLL, kernel.tai);
}

void report_bpf_programs() {
    int count = 0;
    for (std::uint32_t id = 0; bpf_prog_get_next_id(id, &id) == 0;) {
        ++count;
    }
    std::printf("%d\n", count);
}

/// The clockid gives only a time. Its bound is the page's, read on either side of it.
bool report_clockid(meshclock* agent) {
    const clockid_t clock = meshclock_clockid(agent);
    timespec unused{};
    if (clock == -1 || clock_gettime(clock, &unused) != 0) {
        return false;
    }
    report([&](Sample& sample) {
        meshclock_time after{};
        meshclock_now(agent, &sample.clock);
        sample.clock.time_ns = read_ns(clock);
        meshclock_now(agent, &after);
        sample.clock.latest_ns = after.latest_ns;
    });
    return true;
}

/// For each line of input, says which page gave a reading through one handle, if that is right.
bool report_held(const char* run_dir) {
    meshclock* agent = meshclock_open(run_dir);
    while (agent != nullptr && std::getchar() != EOF) {
        const meshclock_reader utc = meshclock_block_reader(meshclock_reader_of(agent), 0);
        const meshclock_page* page = meshclock_page_of(&utc);
        meshclock_time now{};
        const std::int64_t before = true_time();
        meshclock_now(agent, &now);
        const bool right = now.status == MESHCLOCK_SYNCHRONIZED && before <= now.latest_ns &&
                           now.earliest_ns <= true_time();
        const char* kind = page->ptp_index < 0 ? "file" : "module";
        std::puts(right ? kind : "wrong");
        std::fflush(stdout);
    }
    return agent != nullptr;
}

bool probe(std::string_view name) {
    if (constexpr std::string_view kHeld = "held:"; name.starts_with(kHeld)) {
        return report_held(name.data() + kHeld.size());
    }
    if (constexpr std::string_view kSegment = "clockbound:"; name.starts_with(kSegment)) {
        const ClockBoundClient client{name.data() + kSegment.size()};
        report([&](Sample& sample) { sample.clock = client.now(); });
        return true;
    }
    constexpr std::string_view kClockid = "clockid:";
    if (name == "system") {
        report_system_clock();
        return true;
    }
    if (name == "discipline") {
        report_discipline();
        return true;
    }
    if (name == "bpf") {
        report_bpf_programs();
        return true;
    }
    const bool by_clockid = name.starts_with(kClockid);
    const std::unique_ptr<meshclock, decltype(&meshclock_close)> agent{
        meshclock_open(name.data() + (by_clockid ? kClockid.size() : 0)), meshclock_close};
    if (!agent) {
        return false;
    }
    if (by_clockid) {
        return report_clockid(agent.get());
    }
    report([&](Sample& sample) { meshclock_now(agent.get(), &sample.clock); });
    return true;
}

}  // namespace

int main(int argc, char** argv) {
    for (int i = 1; i < argc; ++i) {
        if (!probe(argv[i])) {
            std::perror(argv[i]);
            return 1;
        }
    }
    return 0;
}
