// SPDX-License-Identifier: MIT OR GPL-2.0
// Usage: probe [RUN_DIR]
// Each language has a probe like this one. It opens the clock and prints "ok", and then answers
// each line of its input with a line. A failure is the name of C's errno. An ID of 0 means UTC.
//
//   now, fleet           the time, its earliest and latest, the status and the fleet id
//   left NS ID           the time until NS is past
//   wait NS ID TIMEOUT   "ok"
//   race COUNT           of that many reads of `write-page race=1`: those torn, and those with news
//   cost COUNT FLEET     the nanoseconds that so many reads take
#define _GNU_SOURCE
#include <inttypes.h>
#include <meshclock/meshclock.h>
#include <stdio.h>
#include <string.h>

static void print(int result, int64_t value, const char* format) {
    if (result != 0) {
        puts(strerrorname_np(-result));
    } else {
        printf(format, value);
    }
}

static void print_now(struct meshclock* clock, int fleet) {
    struct meshclock_time now;
    uint64_t id = 0;
    const int result =
        fleet ? meshclock_now_fleet_with_id(clock, &now, &id) : meshclock_now(clock, &now);
    if (result == 0) {
        printf("%" PRId64 " %" PRId64 " %" PRId64 " %d ", now.time_ns, now.earliest_ns,
               now.latest_ns, now.status);
    }
    print(result, id, "%" PRIu64 "\n");
}

static int left_of(struct meshclock* clock, int64_t ns, uint64_t id, int64_t* left) {
    return id ? meshclock_time_until_past_fleet(clock, ns, id, left)
              : meshclock_time_until_past(clock, ns, left);
}

static void race(struct meshclock* clock, int64_t count) {
    int64_t torn = 0, news = 0;
    for (uint64_t id, last = 0; count-- > 0; last = id) {
        struct meshclock_time now;
        torn += meshclock_now_fleet_with_id(clock, &now, &id) != 0 ||
                now.time_ns <= now.earliest_ns || now.time_ns >= now.latest_ns ||
                (uint64_t)(now.latest_ns - now.earliest_ns) / MESHCLOCK_SECOND_NS != id;
        news += id != last;
    }
    printf("%" PRId64 " %" PRId64 "\n", torn, news);
}

static volatile uint64_t sink;

static void cost(struct meshclock* clock, int64_t count, int fleet) {
    const uint64_t start = meshclock_monotonic_raw();
    struct meshclock_time now;
    uint64_t sum = 0, id;
    for (int64_t i = 0; i < count && !fleet && meshclock_now(clock, &now) == 0; i++) {
        sum += now.time_ns ^ now.earliest_ns ^ now.latest_ns ^ now.status;
    }
    for (int64_t i = 0; i < count && fleet && !meshclock_now_fleet_with_id(clock, &now, &id); i++) {
        sum += now.time_ns ^ now.earliest_ns ^ now.latest_ns ^ now.status ^ id;
    }
    sink = sum;
    printf("%" PRIu64 "\n", meshclock_monotonic_raw() - start);
}

int main(int argc, char** argv) {
    setlinebuf(stdout);
    struct meshclock* clock = meshclock_open(argc > 1 ? argv[1] : NULL);
    print(clock ? 0 : -errno, 0, "ok\n");
    for (char line[200], word[20]; clock && fgets(line, sizeof line, stdin);) {
        int64_t ns = 0, timeout = 0, left = 0;
        uint64_t id = 0;
        sscanf(line, "%19s %" SCNd64 " %" SCNu64 " %" SCNd64, word, &ns, &id, &timeout);
        if (strcmp(word, "left") == 0) {
            const int result = left_of(clock, ns, id, &left);
            // A failure counts only if it has also set `left` as promised.
            print(left == INT64_MAX ? result : 0, left, "%" PRId64 "\n");
        } else if (strcmp(word, "wait") == 0) {
            int result = left_of(clock, ns, id, &left);
            if (result == 0) {
                result = id ? meshclock_wait_until_past_fleet(clock, ns, timeout)
                            : meshclock_wait_until_past(clock, ns, timeout);
            }
            print(result, 0, "ok\n");
        } else if (strcmp(word, "race") == 0) {
            race(clock, ns);
        } else if (strcmp(word, "cost") == 0) {
            cost(clock, ns, id != 0);
        } else {
            print_now(clock, strcmp(word, "fleet") == 0);
        }
    }
    meshclock_close(clock);
    return 0;
}
