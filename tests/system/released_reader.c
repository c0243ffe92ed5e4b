// SPDX-License-Identifier: MIT OR GPL-2.0
// Usage: released_reader RUN_DIR
// Built with a release's header, this calls every function of the first release. It prints a name
// and some numbers on each line. A name in brackets is the library's function, and not the macro.
#define _POSIX_C_SOURCE 200809L
#include <inttypes.h>
#include <meshclock/meshclock.h>
#include <stdio.h>

#define HOUR INT64_C(3600000000000)

static void print_time(const char* name, int result, const struct meshclock_time* now) {
    printf("%s %d %d %" PRId64 " %" PRId64 " %" PRId64 "\n", name, result, (int)now->status,
           now->earliest_ns, now->time_ns, now->latest_ns);
}

int main(int argc, char** argv) {
    struct meshclock* clock = meshclock_open(argc > 1 ? argv[1] : NULL);
    if (!clock) {
        perror("meshclock_open");
        return 1;
    }
    struct meshclock_time first, inlined, last, tai;
    int64_t differences[3] = {0};
    const uint64_t before = meshclock_monotonic_raw();
    const int first_result = (meshclock_now)(clock, &first);
    const int inlined_result = meshclock_now(clock, &inlined);
    const int last_result = (meshclock_now)(clock, &last);
    const int tai_result = meshclock_now_tai(clock, &tai);
    printf("raw %" PRIu64 " %" PRIu64 "\n", before, meshclock_monotonic_raw());
    print_time("first", first_result, &first);
    print_time("inlined", inlined_result, &inlined);
    print_time("last", last_result, &last);
    print_time("tai", tai_result, &tai);

    (meshclock_difference)(clock, &differences[0]);
    const int result = meshclock_difference(clock, &differences[1]);
    (meshclock_difference)(clock, &differences[2]);
    printf("difference %d %" PRId64 " %" PRId64 " %" PRId64 "\n", result, differences[0],
           differences[1], differences[2]);

    printf("order %d %d\n", meshclock_after(clock, inlined.time_ns - HOUR),
           meshclock_before(clock, inlined.time_ns + HOUR));
    printf("wait %d\n", meshclock_wait_until_past(clock, inlined.time_ns, HOUR));
    printf("clockid %d\n", (int)meshclock_clockid(clock));
    meshclock_close(clock);
    return 0;
}
