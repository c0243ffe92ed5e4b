// SPDX-License-Identifier: MIT OR GPL-2.0
// Stands in for the agent on the module's control device.
#pragma once

#include <fcntl.h>
#include <meshclock/device.h>
#include <meshclock/reader.h>
#include <sys/ioctl.h>
#include <sys/mman.h>

#include <cmath>
#include <memory>

#include "fixtures.hpp"
#include "host/clock/counter.hpp"
#include "host/process/descriptor.hpp"
#include "true_time.hpp"

namespace guest {

using meshclock::Descriptor;

constexpr std::int64_t kMillisecond = 1'000'000;

inline Descriptor open_device() {
    Descriptor device{open(MESHCLOCK_DEVICE, O_RDONLY)};
    REQUIRE(device);
    return device;
}

inline int claim(const Descriptor& device, std::uint32_t version = MESHCLOCK_PAGE_VERSION) {
    return failure(ioctl(device.get(), MESHCLOCK_IOC_CLAIM, &version));
}

inline int feed(const Descriptor& device, const meshclock_update& update) {
    return failure(ioctl(device.get(), MESHCLOCK_IOC_UPDATE, &update));
}

inline std::shared_ptr<const meshclock_page> map_page(const Descriptor& device) {
    void* page = mmap(nullptr, MESHCLOCK_PAGE_SIZE, PROT_READ, MAP_SHARED, device.get(), 0);
    REQUIRE(page != MAP_FAILED);
    return {static_cast<meshclock_page*>(page), [](void* at) { munmap(at, MESHCLOCK_PAGE_SIZE); }};
}

/// An update for a clock that reads kTimeAtBoot now, give or take 1 ms, and gains kSkewPpm.
inline meshclock_update sound_update(meshclock_counter kind = MESHCLOCK_COUNTER_MONOTONIC_RAW) {
    const meshclock::Counter counter{kind};
    const double nominal_ns = counter.nominal_period().seconds * 1e9;
    const auto period = [&](double ppm) {
        return static_cast<__u64>(std::ldexp(nominal_ns * (1 + ppm / 1e6), MESHCLOCK_PERIOD_SHIFT));
    };
    meshclock_update update{};
    update.version = MESHCLOCK_PAGE_VERSION;
    update.anchor = counter.read().count;
    update.time_ns = kTimeAtBoot;
    update.earliest_ns = kTimeAtBoot - kMillisecond;
    update.latest_ns = kTimeAtBoot + kMillisecond;
    update.period = period(kSkewPpm);
    update.min_period = period(kSkewPpm - 15);
    update.max_period = period(kSkewPpm + 15);
    update.nominal_period = period(0);
    update.fresh_cycles = 1ULL << 50U;
    update.estimated_error_ns = 1234;
    update.slew_shift = 20;
    update.status = MESHCLOCK_SYNCHRONIZED;
    update.counter = kind;
    update.stamps = MESHCLOCK_STAMPS_SOCKET;
    update.hops = 3;
    update.sources = 2;
    return update;
}

/// A freshly loaded module with its writer, its page and its PTP clock open.
struct FedModule : LoadedModule {
    FedModule() {
        REQUIRE(claim(writer) == 0);
        REQUIRE(ptp);
    }

    [[nodiscard]] meshclock_time read_page() const {
        const meshclock_reader reader{page.get(), page.get(), page->boot_id, 0, {}, nullptr};
        meshclock_time now{};
        meshclock_read_time(&reader, &now);
        return now;
    }

    Descriptor writer = open_device();
    std::shared_ptr<const meshclock_page> page = map_page(open_device());
    Descriptor ptp{open(("/dev/ptp" + std::to_string(page->ptp_index)).c_str(), O_RDWR)};
    clockid_t clock = clockid_of(ptp.get());
};

}  // namespace guest
