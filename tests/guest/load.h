/* SPDX-License-Identifier: MIT OR GPL-2.0 */
/* What load.bpf.c and its driver share. */
#ifndef MESHCLOCK_TESTS_LOAD_H
#define MESHCLOCK_TESTS_LOAD_H

#include <linux/types.h>

#define LOAD_FRAMES 4096
#define LOAD_FRAME_SIZE 90
/* The second byte of an honest client's address. */
#define LOAD_HONEST_NETWORK 1

struct load_state {
    __u64 sent;
    __u64 honest_replies;
    __u8 frames[LOAD_FRAMES][96];
};

#endif /* MESHCLOCK_TESTS_LOAD_H */
