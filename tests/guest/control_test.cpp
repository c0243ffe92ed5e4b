// SPDX-License-Identifier: MIT OR GPL-2.0
// The module's control device.
#include <sys/syscall.h>
#include <sys/wait.h>

#include <functional>
#include <map>

#include "module_fixture.hpp"

namespace guest {
namespace {

/// What `action` returns in a process without any privilege.
int as_nobody(const std::function<int()>& action) {
    constexpr uid_t kNobody = 65534;
    const pid_t child = fork();
    if (child == 0) {
        _exit(setgid(kNobody) == 0 && setuid(kNobody) == 0 ? action() : 255);
    }
    int status = 0;
    REQUIRE(waitpid(child, &status, 0) == child);
    REQUIRE(WIFEXITED(status));
    return WEXITSTATUS(status);
}

int map_failure(const Descriptor& device, int protection, int flags, std::size_t pages = 1,
                off_t first_page = 0) {
    void* page = mmap(nullptr, pages * MESHCLOCK_PAGE_SIZE, protection, flags, device.get(),
                      first_page * MESHCLOCK_PAGE_SIZE);
    return page == MAP_FAILED ? errno : munmap(page, pages * MESHCLOCK_PAGE_SIZE);
}

int unload() {
    return failure(syscall(SYS_delete_module, "meshclock", O_NONBLOCK));
}

void scale_periods(meshclock_update& update, double factor) {
    for (__u64* period : {&update.min_period, &update.period, &update.max_period}) {
        *period = static_cast<__u64>(static_cast<double>(*period) * factor);
    }
}

const std::map<std::string, void (*)(meshclock_update&)> kFaults = {
    {"version", [](auto& u) { ++u.version; }},
    {"flags", [](auto& u) { u.flags = 2; }},
    {"anchor in the future", [](auto& u) { u.anchor += 1ULL << 40U; }},
    {"anchor long past", [](auto& u) { u.anchor -= 1ULL << 46U; }},
    {"anchor half a wrap away", [](auto& u) { u.anchor += 1ULL << 63U; }},
    {"time before 1970", [](auto& u) { u.earliest_ns = u.time_ns = -1; }},
    {"time below its bound", [](auto& u) { u.time_ns = u.earliest_ns - 1; }},
    {"time above its bound", [](auto& u) { u.time_ns = u.latest_ns + 1; }},
    {"earliest", [](auto& u) { u.earliest_ns = INT64_MIN; }},
    {"latest", [](auto& u) { u.latest_ns = INT64_MAX; }},
    {"period of zero", [](auto& u) { scale_periods(u, 0); }},
    {"period of a faster counter", [](auto& u) { scale_periods(u, 0.8); }},
    {"period of a slower counter", [](auto& u) { scale_periods(u, 1.2); }},
    {"min_period", [](auto& u) { u.min_period = u.period + 1; }},
    {"max_period too short", [](auto& u) { u.max_period = u.period - 1; }},
    {"max_period too long", [](auto& u) { u.max_period = UINT64_MAX; }},
    {"nominal_period", [](auto& u) { u.nominal_period *= 2; }},
    {"fresh_cycles", [](auto& u) { u.fresh_cycles = UINT64_MAX; }},
    {"estimated_error_ns", [](auto& u) { u.estimated_error_ns = UINT64_MAX; }},
    {"slew_shift", [](auto& u) { u.slew_shift = 63; }},
    {"status", [](auto& u) { u.status = MESHCLOCK_HOLDOVER + 1; }},
    {"no counter", [](auto& u) { u.counter = 0; }},
    {"unknown counter", [](auto& u) { u.counter = MESHCLOCK_COUNTER_CNTVCT + 1; }},
    {"the other counter", [](auto& u) { u.counter ^= 3U; }},
    {"stamps", [](auto& u) { u.stamps = MESHCLOCK_STAMPS_HARDWARE + 1; }},
    {"a fleet id in UTC", [](auto& u) { u.fleet_id = 1; }},
    {"fleet time without an id", [](auto& u) { u.flags = MESHCLOCK_UPDATE_FLEET; }},
    {"reserved", [](auto& u) { u.reserved[3] = 1; }},
};

}  // namespace

TEST_CASE_METHOD(LoadedModule, "only a holder of CAP_SYS_TIME can become the writer") {
    const Descriptor device = open_device();
    CHECK(as_nobody([&] { return claim(device); }) == EPERM);
    CHECK(feed(device, sound_update()) == EPERM);
    CHECK(claim(device, MESHCLOCK_PAGE_VERSION + 1) == EPROTO);
    CHECK(feed(device, sound_update()) == EPERM);

    REQUIRE(claim(device) == 0);
    const meshclock_update update = sound_update();
    CHECK(as_nobody([&] { return feed(device, update); }) == 0);
}

TEST_CASE_METHOD(FedModule, "there is one writer at a time and the clock outlives it") {
    REQUIRE(feed(writer, sound_update()) == 0);
    const Descriptor rival = open_device();
    CHECK(claim(rival) == EBUSY);
    CHECK(feed(rival, sound_update()) == EPERM);
    open_device();  // Closing another file does not end the claim.
    CHECK(claim(rival) == EBUSY);

    writer = Descriptor{};
    CHECK(read_page().status == MESHCLOCK_SYNCHRONIZED);
    CHECK(claim(rival) == 0);
    CHECK(feed(rival, sound_update()) == 0);
}

TEST_CASE_METHOD(FedModule, "an update with any value out of range changes nothing") {
    for (const auto counter : {meshclock::kCpuCounter, MESHCLOCK_COUNTER_MONOTONIC_RAW}) {
        const meshclock_update sound = sound_update(counter);
        REQUIRE(feed(writer, sound) == 0);
        const meshclock_page before = *page;
        for (const auto& [name, spoil] : kFaults) {
            meshclock_update update = sound;
            spoil(update);
            INFO(name << " on counter " << counter);
            CHECK(feed(writer, update) == EINVAL);
        }
        CHECK(std::memcmp(&before, page.get(), sizeof before) == 0);
    }
    CHECK(failure(ioctl(writer.get(), MESHCLOCK_IOC_UPDATE, nullptr)) == EFAULT);
    CHECK(failure(ioctl(writer.get(), MESHCLOCK_IOC_CLAIM, nullptr)) == EFAULT);
    CHECK(failure(ioctl(writer.get(), _IO(MESHCLOCK_IOC_MAGIC, 0))) == ENOTTY);
}

TEST_CASE_METHOD(FedModule, "anyone may map the page and nobody may write to it") {
    CHECK(page->magic == MESHCLOCK_PAGE_MAGIC);
    CHECK(page->version == MESHCLOCK_PAGE_VERSION);
    CHECK(as_nobody([] {
              return map_failure(Descriptor{open(MESHCLOCK_DEVICE, O_RDONLY)}, PROT_READ,
                                 MAP_SHARED);
          }) == 0);

    const Descriptor writable{open(MESHCLOCK_DEVICE, O_RDWR)};
    REQUIRE(writable);
    CHECK(map_failure(writable, PROT_READ | PROT_WRITE, MAP_SHARED) == EPERM);
    CHECK(map_failure(writable, PROT_READ | PROT_WRITE, MAP_PRIVATE) == EPERM);
    CHECK(map_failure(writable, PROT_READ, MAP_SHARED, 2) == EINVAL);
    CHECK(map_failure(writable, PROT_READ, MAP_SHARED, 1, 1) == EINVAL);

    const auto mapping = map_page(writable);
    void* address = const_cast<meshclock_page*>(mapping.get());
    CHECK(failure(mprotect(address, MESHCLOCK_PAGE_SIZE, PROT_READ | PROT_WRITE)) == EACCES);
    CHECK(mremap(address, MESHCLOCK_PAGE_SIZE, std::size_t{2} * MESHCLOCK_PAGE_SIZE,
                 MREMAP_MAYMOVE) == MAP_FAILED);
}

TEST_CASE_METHOD(FedModule, "the module stays while its device is open or mapped") {
    REQUIRE(feed(writer, sound_update()) == 0);
    page.reset();
    CHECK(unload() == EWOULDBLOCK);

    page = map_page(writer);
    writer = Descriptor{};
    CHECK(unload() == EWOULDBLOCK);
    CHECK(read_page().status == MESHCLOCK_SYNCHRONIZED);
}

TEST_CASE_METHOD(FedModule, "a PTP clock left open across an unload gives an error") {
    REQUIRE(feed(writer, sound_update()) == 0);
    page.reset();
    writer = Descriptor{};
    REQUIRE(unload() == 0);
    timespec now{};
    CHECK(failure(clock_gettime(clock, &now)) == ENODEV);
}

}  // namespace guest
