// SPDX-License-Identifier: MIT OR GPL-2.0
// Preloaded into an agent, this stands for a host with the fault that $HOST_FAULT names. Those of
// the clocks start at SIGUSR1.
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <time.h>
#include <unistd.h>

#define SECOND INT64_C(1000000000)

static const char* fault = "";
static int (*real_clock_gettime)(clockid_t, struct timespec*);
static volatile int64_t started;

static int is(const char* name) {
    return strcmp(fault, name) == 0;
}

static void say(const char* text) {
    if (write(STDERR_FILENO, text, strlen(text)) < 0) {
        abort();
    }
}

static void start(int signal) {
    (void)signal;
    struct timespec now;
    real_clock_gettime(CLOCK_MONOTONIC_RAW, &now);
    started = now.tv_sec * SECOND + now.tv_nsec;
    if (is("exec")) {
        execl("/bin/true", "true", NULL);
        say(errno == ENOSYS ? "exec was refused\n" : "exec failed\n");
    }
}

__attribute__((constructor)) static void set_up(void) {
    real_clock_gettime = dlsym(RTLD_NEXT, "clock_gettime");
    fault = getenv("HOST_FAULT");
    signal(SIGUSR1, start);
}

int clock_gettime(clockid_t clock, struct timespec* now) {
    if (real_clock_gettime == NULL) {
        set_up();
    }
    const int result = real_clock_gettime(clock, now);
    int64_t ns = now->tv_sec * SECOND + now->tv_nsec;
    if (result != 0 || started == 0) {
        return result;
    }
    // The TSC cannot be moved, so the kernel's clock moves the other way.
    if (clock == CLOCK_BOOTTIME && is("suspend")) {
        ns += 60 * SECOND;
    } else if (clock == CLOCK_MONOTONIC_RAW && is("counter-back")) {
        ns += SECOND / 100;
    } else if (clock == CLOCK_MONOTONIC_RAW && is("counter-ahead")) {
        ns -= SECOND / 100;
    } else if (clock == CLOCK_MONOTONIC_RAW && is("counter-rate")) {
        ns += (ns - started) / 100;
    }
    *now = (struct timespec){ns / SECOND, ns % SECOND};
    return 0;
}

int socket(int family, int type, int protocol) {
    if (is("bare") && (family == AF_NETLINK || family == AF_INET6)) {
        errno = EAFNOSUPPORT;
        return -1;
    }
    int (*real)(int, int, int) = dlsym(RTLD_NEXT, "socket");
    return real(family, type, protocol);
}

int fsync(int fd) {
    char link[32];
    char path[4096] = "";
    snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
    if (is("stuck-disk") && readlink(link, path, sizeof path - 1) > 0 &&
        strstr(path, "/state.new") != NULL) {
        say("the disk is stuck\n");
        for (;;) {
            sleep(1);
        }
    }
    int (*real)(int) = dlsym(RTLD_NEXT, "fsync");
    return real(fd);
}
