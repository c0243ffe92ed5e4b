// SPDX-License-Identifier: MIT OR GPL-2.0
// Preloaded into an agent, this holds every write to a file named "stamps" for as long as the file
// $STUCK_WHILE exists.
#define _GNU_SOURCE
#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static int is_stuck(void) {
    return access(getenv("STUCK_WHILE"), F_OK) == 0;
}

ssize_t write(int fd, const void* bytes, size_t size) {
    char link[32];
    char path[4096] = "";
    snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
    if (readlink(link, path, sizeof path - 1) > 0 && strcmp(basename(path), "stamps") == 0 &&
        is_stuck()) {
        fputs("the disk is stuck\n", stderr);
        while (is_stuck()) {
            usleep(10000);
        }
    }
    ssize_t (*real)(int, const void*, size_t) = dlsym(RTLD_NEXT, "write");
    return real(fd, bytes, size);
}
