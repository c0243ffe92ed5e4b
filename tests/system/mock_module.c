// SPDX-License-Identifier: MIT OR GPL-2.0
// Preloaded into an agent and its readers, this stands for the module. Its page is the file
// $MOCK_MODULE. It refuses updates with EINVAL while the file $REFUSE_WHILE exists.
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <meshclock/device.h>
#include <meshclock/formula.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

int open(const char* path, int flags, ...) {
    va_list rest;
    va_start(rest, flags);
    const int mode = (flags & O_CREAT) != 0 ? va_arg(rest, int) : 0;
    va_end(rest);
    int (*real)(const char*, int, ...) = dlsym(RTLD_NEXT, "open");
    return strcmp(path, MESHCLOCK_DEVICE) == 0 ? real(getenv("MOCK_MODULE"), O_RDWR)
                                               : real(path, flags, mode);
}

static int apply(int fd, const struct meshclock_update* update) {
    if (access(getenv("REFUSE_WHILE"), F_OK) == 0) {
        errno = EINVAL;
        return -1;
    }
    struct meshclock_page* page =
        mmap(NULL, MESHCLOCK_PAGE_SIZE, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    const unsigned slot = page->sequence / 2 % 2;
    meshclock_formula_next(&page->slots[!slot], &page->slots[slot], update, update->anchor);
    __atomic_add_fetch(&page->sequence, 2, __ATOMIC_RELEASE);
    return munmap(page, MESHCLOCK_PAGE_SIZE);
}

int ioctl(int fd, unsigned long request, ...) {
    va_list rest;
    va_start(rest, request);
    void* argument = va_arg(rest, void*);
    va_end(rest);
    if (request == MESHCLOCK_IOC_CLAIM) {
        return 0;
    }
    int (*real)(int, unsigned long, ...) = dlsym(RTLD_NEXT, "ioctl");
    return request == MESHCLOCK_IOC_UPDATE ? apply(fd, argument) : real(fd, request, argument);
}
