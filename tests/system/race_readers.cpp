// SPDX-License-Identifier: MIT OR GPL-2.0
// Usage: race-readers FOLDER READS
// Threads read a page while its writer swings the clock's rate as hard as it can, and is held up at
// random points for longer than readers wait. Prints what they saw, as JSON.
#include <unistd.h>

#include <array>
#include <atomic>
#include <csignal>
#include <cstdio>
#include <string>
#include <thread>
#include <vector>

#include "client/mapping.hpp"
#include "host/clock/page_file.hpp"

namespace {

using namespace meshclock;

constexpr std::size_t kReaders = 3;
constexpr int kBurst = 400;
constexpr int kPaused = 25;
constexpr std::uint64_t kLeastUpdates = 10'000;
// Sharing every reading would spend most of the time on moving cache lines.
constexpr std::uint64_t kShareEvery = 31;
constexpr std::int64_t kSwingNs = 1'000'000'000;
constexpr std::int64_t kNarrowNs = 4 * kSwingNs;
constexpr std::int64_t kWideNs = 64 * kSwingNs;
constexpr std::int64_t kRoundingNs = 8;

struct alignas(64) Latest {
    std::atomic<std::int64_t> ns{0};
};

meshclock_reader reader;
std::array<Latest, kReaders> latest;
std::atomic<std::uint64_t> reads, torn, steps_back, updates, stalls;

void stall(int /*signal*/) {
    if ((__atomic_load_n(&reader.page->sequence, __ATOMIC_RELAXED) & 1U) != 0) {
        ++stalls;
        const timespec delay{0, 3'000'000};
        nanosleep(&delay, nullptr);
    }
}

/// Alternately a narrow bound, a fast clock and one status, and the opposite of each.
void publish_next(PageFile& page, const Counter& counter) {
    const bool narrow = updates++ % 2 == 0;
    const meshclock_formula old = page.formula(Block::utc);
    meshclock_update update{};
    update.version = MESHCLOCK_PAGE_VERSION;
    update.status = narrow ? MESHCLOCK_SYNCHRONIZED : MESHCLOCK_HOLDOVER;
    update.counter = counter.kind();
    update.anchor = counter.read().count;
    update.fresh_cycles = INT64_MAX;
    update.period = update.min_period = update.max_period = update.nominal_period =
        static_cast<__u64>(
            std::ldexp(counter.nominal_period().seconds * 1e9, MESHCLOCK_PERIOD_SHIFT));
    update.time_ns = old.status == MESHCLOCK_UNSYNCHRONIZED
                         ? kWideNs
                         : meshclock_time_at(&old, update.anchor) + (narrow ? kSwingNs : -kSwingNs);
    update.earliest_ns = update.time_ns - (narrow ? kNarrowNs : kWideNs) / 2;
    update.latest_ns = update.time_ns + (narrow ? kNarrowNs : kWideNs) / 2;
    page.publish(Block::utc, update);
}

/// A burst of updates, which an alarm interrupts, and then some with pauses.
void write_a_while(PageFile& page, const Counter& counter) {
    ualarm(30, 0);
    for (int i = 0; i < kBurst; ++i) {
        publish_next(page, counter);
    }
    for (int i = 0; i < kPaused; ++i) {
        std::this_thread::sleep_for(200us);
        publish_next(page, counter);
    }
}

bool is_whole(const meshclock_time& now) {
    const std::int64_t width = now.status == MESHCLOCK_SYNCHRONIZED ? kNarrowNs : kWideNs;
    return now.status != MESHCLOCK_UNSYNCHRONIZED && now.earliest_ns < now.time_ns &&
           now.time_ns < now.latest_ns &&
           std::abs(now.latest_ns - now.earliest_ns - width) <= kRoundingNs;
}

/// No reading may be before this thread's last, or before one that another has already shown.
void read_often(std::size_t self, std::uint64_t count) {
    std::int64_t last = 0;
    for (std::uint64_t i = 0; i < count; ++i) {
        const std::int64_t shown = latest[(self + 1 + i % 2) % kReaders].ns;
        meshclock_time now;
        if (meshclock_read_time(&reader, &now) != 0 || !is_whole(now)) {
            ++torn;
        } else if (now.time_ns < std::max(last, shown)) {
            ++steps_back;
        }
        last = now.time_ns;
        if (i % kShareEvery == 0) {
            latest[self].ns.store(last, std::memory_order_release);
        }
    }
    reads += count;
}

}  // namespace

int main(int argc, char** argv) try {
    if (argc != 3) {
        throw std::invalid_argument("usage: race-readers FOLDER READS");
    }
    const std::uint64_t share = std::stoull(argv[2]) / kReaders + 1;
    const Counter counter{cpu_counter_obstacle() ? MESHCLOCK_COUNTER_MONOTONIC_RAW : kCpuCounter};
    PageFile page{argv[1], counter};
    page.mend();
    if (meshclock_map(reader, argv[1]) != 0) {
        throw std::runtime_error("cannot map the page");
    }
    publish_next(page, counter);
    std::signal(SIGALRM, stall);
    // On a busy machine the readers may end before the writer has had its share of turns.
    do {
        reads = 0;
        sigset_t alarm;
        sigemptyset(&alarm);
        sigaddset(&alarm, SIGALRM);
        pthread_sigmask(SIG_BLOCK, &alarm, nullptr);
        std::vector<std::jthread> threads;
        for (std::size_t i = 0; i < kReaders; ++i) {
            threads.emplace_back(read_often, i, share);
        }
        pthread_sigmask(SIG_UNBLOCK, &alarm, nullptr);
        while (reads < kReaders * share) {
            write_a_while(page, counter);
        }
    } while (updates <= kLeastUpdates || stalls == 0);
    std::printf(R"({"reads": %lu, "updates": %lu, "stalls": %lu, "torn": %lu, "steps_back": %lu})",
                reads.load(), updates.load(), stalls.load(), torn.load(), steps_back.load());
    return 0;
} catch (const std::exception& error) {
    std::fprintf(stderr, "race-readers: %s\n", error.what());
    return 1;
}
