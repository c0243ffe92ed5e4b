// SPDX-License-Identifier: MIT OR GPL-2.0
// Usage: commit-wait fleet|utc|no-wait RUN_DIR OWN_SOCKET NEXT_SOCKET [first]
//
// One host in a ring of databases. It gets the last commit's timestamp in a message, commits after
// it, and tells the next host. So every commit must have a later timestamp than the one before.
// The messages go by Unix sockets, which stand for any way that a client could carry the news.
// At SIGTERM it prints what it has seen. "no-wait" uses fleet time and leaves the wait out.
//
// Build it with: cc commit_wait.c -lmeshclock
#include <inttypes.h>
#include <meshclock/meshclock.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/time.h>
#include <sys/un.h>
#include <unistd.h>

enum { kTimeoutNs = 1000000000, kPauseUs = 20000, kLookAgainUs = 200000 };

struct commit {
    int64_t timestamp;
    uint64_t fleet_id;
};

static volatile sig_atomic_t stopping;

static void stop(int signal) {
    stopping = signal;
}

// The whole of commit-wait: take the latest that the time may be, and wait until that has passed.
static int commit(struct meshclock* clock, const char* mode, struct commit* made) {
    struct meshclock_time now;
    const int utc = strcmp(mode, "utc") == 0;
    const int error = utc ? meshclock_now(clock, &now)
                          : meshclock_now_fleet_with_id(clock, &now, &made->fleet_id);
    made->timestamp = now.latest_ns;
    if (error != 0 || strcmp(mode, "no-wait") == 0) {
        return error;
    }
    return utc ? meshclock_wait_until_past(clock, made->timestamp, kTimeoutNs)
               : meshclock_wait_until_past_fleet(clock, made->timestamp, kTimeoutNs);
}

static struct sockaddr_un address_of(const char* path) {
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    snprintf(address.sun_path, sizeof address.sun_path, "%s", path);
    return address;
}

int main(int argc, char** argv) {
    if (argc < 5 || (strcmp(argv[1], "fleet") != 0 && strcmp(argv[1], "utc") != 0 &&
                     strcmp(argv[1], "no-wait") != 0)) {
        fputs("Usage: commit-wait fleet|utc|no-wait RUN_DIR OWN_SOCKET NEXT_SOCKET [first]\n",
              stderr);
        return 2;
    }
    const int first = argc > 5;
    const struct sockaddr_un own = address_of(argv[3]);
    const struct sockaddr_un next = address_of(argv[4]);
    struct meshclock* clock = meshclock_open(argv[2]);
    const int channel = socket(AF_UNIX, SOCK_DGRAM, 0);
    if (clock == NULL || bind(channel, (const struct sockaddr*)&own, sizeof own) != 0) {
        perror(clock == NULL ? argv[2] : argv[3]);
        return 1;
    }
    sigaction(SIGTERM, &(struct sigaction){.sa_handler = stop}, NULL);
    // So that a signal which comes just before a wait for a message is noticed too.
    setsockopt(channel, SOL_SOCKET, SO_RCVTIMEO, &(struct timeval){0, kLookAgainUs},
               sizeof(struct timeval));

    uint64_t commits = 0, out_of_order = 0, failures = 0, waited_ns = 0;
    struct commit last = {0, 0};
    for (int has_turn = first; !stopping; has_turn = recv(channel, &last, sizeof last, 0) > 0) {
        if (!has_turn) {
            continue;
        }
        if (first) {
            usleep(kPauseUs);
        }
        struct commit made = {0, 0};
        const uint64_t began = meshclock_monotonic_raw();
        if (commit(clock, argv[1], &made) == 0) {
            waited_ns += meshclock_monotonic_raw() - began;
            ++commits;
            out_of_order += made.fleet_id == last.fleet_id && made.timestamp <= last.timestamp;
            last = made;
        } else {
            ++failures;
        }
        while (sendto(channel, &last, sizeof last, 0, (const struct sockaddr*)&next, sizeof next) <
                   0 &&
               !stopping) {
            usleep(kPauseUs);
        }
    }
    printf("{\"commits\": %" PRIu64 ", \"out_of_order\": %" PRIu64 ", \"failures\": %" PRIu64
           ", \"mean_wait_ns\": %" PRIu64 ", \"fleet_id\": \"%016" PRIx64 "\"}\n",
           commits, out_of_order, failures, commits > 0 ? waited_ns / commits : 0, last.fleet_id);
    unlink(own.sun_path);
    meshclock_close(clock);
    return 0;
}
