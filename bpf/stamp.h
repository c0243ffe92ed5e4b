/* SPDX-License-Identifier: MIT OR GPL-2.0 */
/*
 * What the stamping programs and the agent share. They are built together, so it has no version.
 */
#ifndef MESHCLOCK_BPF_STAMP_H
#define MESHCLOCK_BPF_STAMP_H

#include <linux/types.h>

/* A packet is known by NTP's origin, receive and transmit fields, which end its header. */
#define STAMP_KEY_OFFSET 24
#define STAMP_KEY_SIZE 24

#define STAMP_MAX_INTERFACES 4096

enum stamp_kind {
	STAMP_RECEIVED,
	STAMP_SENT,
	STAMP_SENT_BY_NIC, /* the NIC's stamp of a packet, which comes after it has left */
};

/* Where an interface's outgoing packets are stamped. */
enum stamp_hook {
	STAMP_IN_DRIVER,     /* in skb_tstamp_tx(), which only packets that ask for a stamp reach */
	STAMP_BEFORE_DRIVER, /* at a tracepoint that every packet passes */
};

struct stamp_event {
	__u8 key[STAMP_KEY_SIZE];
	__u64 monotonic_ns;
	__u64 tsc;    /* zero without the module's kfunc */
	__s64 nic_ns; /* on the NIC's own clock, or zero */
	__s32 interface;
	__u32 kind;
};

/* The programs' only global variable, which the agent maps. */
struct stamp_state {
	__u64 lost;	     /* stamps that found the ring full */
	__u64 netns;	     /* the inode number of the agent's network namespace */
	__u8 ports[1 << 16]; /* whether each is the agent's; the index is in network byte order */
};

#endif /* MESHCLOCK_BPF_STAMP_H */
