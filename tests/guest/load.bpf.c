// SPDX-License-Identifier: MIT OR GPL-2.0
// Stands for the clients on the far side of a wire. Its frames go straight into the server's
// receive ring, as a NIC's would.
#include <linux/bpf.h>

#include <bpf/bpf_helpers.h>

#include "load.h"

char LICENSE[] SEC("license") = "Dual MIT/GPL";

struct load_state state;

// The kernel uses its buffers again as the server left them, so each is written whole.
SEC("xdp")
int fire(struct xdp_md* context) {
    __u16* frame = (void*)(long)context->data;
    const __u16* next = (const __u16*)state.frames[state.sent++ % LOAD_FRAMES];
    if ((void*)frame + LOAD_FRAME_SIZE > (void*)(long)context->data_end) {
        return XDP_ABORTED;
    }
    for (int i = 0; i < LOAD_FRAME_SIZE / 8; ++i) {
        ((__u64*)frame)[i] = ((const __u64*)next)[i];
    }
    frame[LOAD_FRAME_SIZE / 2 - 1] = next[LOAD_FRAME_SIZE / 2 - 1];
    return XDP_TX;
}

SEC("xdp")
int count(struct xdp_md* context) {
    const __u8* frame = (void*)(long)context->data;
    if ((void*)frame + LOAD_FRAME_SIZE <= (void*)(long)context->data_end && frame[12] == 8 &&
        frame[31] == LOAD_HONEST_NETWORK) {
        __sync_fetch_and_add(&state.honest_replies, 1);
    }
    return XDP_DROP;
}
