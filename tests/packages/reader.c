// SPDX-License-Identifier: MIT OR GPL-2.0
// What a user would write. It prints three clocks between two readings of CLOCK_MONOTONIC_RAW.
#include <inttypes.h>
#include <meshclock/meshclock.h>
#include <stdio.h>
#include <time.h>

static int64_t read_ns(clockid_t id) {
    struct timespec now;
    return id != -1 && clock_gettime(id, &now) == 0 ? now.tv_sec * 1000000000 + now.tv_nsec : 0;
}

int main(int argc, char** argv) {
    struct meshclock* clock = meshclock_open(argc > 1 ? argv[1] : NULL);
    if (!clock) {
        perror("meshclock_open");
        return 1;
    }
    struct meshclock_time now;
    const int64_t before = read_ns(CLOCK_MONOTONIC_RAW);
    const int error = meshclock_now(clock, &now);
    const int64_t ptp = read_ns(meshclock_clockid(clock));
    const int64_t system = read_ns(CLOCK_REALTIME);
    printf("%" PRId64 " %" PRId64 " %" PRId64 " %" PRId64 " %" PRId64 " %" PRId64 "\n", before,
           now.earliest_ns, now.latest_ns, ptp, system, read_ns(CLOCK_MONOTONIC_RAW));
    meshclock_close(clock);
    return error != 0;
}
