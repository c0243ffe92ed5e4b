// SPDX-License-Identifier: MIT OR GPL-2.0
// Usage: read-cost RUN_DIR
// Prints, for each way to read a clock, its name and the median CPU nanoseconds that a read takes.
// The ways take turns in short bursts, so that a change in the machine's speed hits all alike.
#include <sched.h>

#include <algorithm>
#include <atomic>
#include <cstdio>
#include <ctime>
#include <map>
#include <meshclock/meshclock.hpp>
#include <string>
#include <thread>
#include <vector>

namespace {

constexpr int kRounds = 201;
constexpr int kBurst = 50'000;

/// Makes the compiler work out a value that nothing uses.
void keep(std::int64_t value) {
    __asm__ __volatile__("" : : "r"(value));
}

double thread_ns() {
    timespec now{};
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
    return static_cast<double>(now.tv_sec) * 1e9 + static_cast<double>(now.tv_nsec);
}

template <typename Read>
[[gnu::noinline]] double cost_of(Read read) {
    const double start = thread_ns();
    for (int i = 0; i < kBurst; ++i) {
        read();
    }
    return (thread_ns() - start) / kBurst;
}

void keep_all(int result, const meshclock_time& now) {
    keep(result);
    keep(now.time_ns);
    keep(now.earliest_ns);
    keep(now.latest_ns);
    keep(now.status);
}

/// The cost while another thread, on another CPU, reads without pause.
template <typename Read>
double cost_beside(Read read, const cpu_set_t& others) {
    std::atomic<bool> started{false};
    const std::jthread rival([&](const std::stop_token& stop) {
        sched_setaffinity(0, sizeof others, &others);
        started = true;
        while (!stop.stop_requested()) {
            cost_of(read);
        }
    });
    while (!started) {
        std::this_thread::yield();
    }
    return cost_of(read);
}

/// Keeps this thread on its CPU, and returns the others that it was allowed.
cpu_set_t pin() {
    cpu_set_t others;
    sched_getaffinity(0, sizeof others, &others);
    const int cpu = sched_getcpu();
    cpu_set_t own;
    CPU_ZERO(&own);
    CPU_SET(cpu, &own);
    CPU_CLR(cpu, &others);
    sched_setaffinity(0, sizeof own, &own);
    return others;
}

}  // namespace

int main(int argc, char** argv) {
    meshclock* clock = meshclock_open(argc > 1 ? argv[1] : nullptr);
    if (meshclock_time now{}; clock == nullptr || meshclock_now(clock, &now) != 0) {
        std::fputs("read-cost: there is no time to read; name a synchronized agent's run folder\n",
                   stderr);
        return 1;
    }
    const auto vdso = [] {
        timespec now;
        keep(clock_gettime(CLOCK_REALTIME, &now));
        keep(now.tv_sec);
        keep(now.tv_nsec);
    };
    const auto inlined = [clock] {
        meshclock_time now;
        keep_all(meshclock_now(clock, &now), now);
    };
    const auto fleet = [clock] {
        meshclock_time now;
        keep_all(meshclock_now_fleet(clock, &now), now);
    };
    const auto exported = [clock] {
        meshclock_time now;
        keep_all((meshclock_now)(clock, &now), now);
    };
    const auto counter = [] {
        keep(static_cast<std::int64_t>(meshclock_read_counter(MESHCLOCK_COUNTER_TSC)));
    };

    const cpu_set_t others = pin();
    std::map<std::string, std::vector<double>> costs;
    for (int round = 0; round < kRounds; ++round) {
        costs["vdso"].push_back(cost_of(vdso));
        costs["inline"].push_back(cost_of(inlined));
        if (meshclock_time now{}; meshclock_now_fleet(clock, &now) == 0) {
            costs["fleet"].push_back(cost_of(fleet));
        }
        costs["exported"].push_back(cost_of(exported));
        costs["counter"].push_back(cost_of(counter));
        if (CPU_COUNT(&others) > 0) {
            costs["two-threads"].push_back(cost_beside(inlined, others));
        }
    }
    for (auto& [name, values] : costs) {
        std::sort(values.begin(), values.end());
        std::printf("%s %.3f\n", name.c_str(), values[values.size() / 2]);
    }
    meshclock_close(clock);
    return 0;
}
