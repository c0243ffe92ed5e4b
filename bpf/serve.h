/* SPDX-License-Identifier: MIT OR GPL-2.0 */
/*
 * What the XDP program and the agent share. They are built together, so it has no version.
 *
 * The agent decides all that a reply says. It hands that over as a plan for the next two seconds,
 * in straight lines of the counter, which need no arithmetic that BPF lacks.
 */
#ifndef MESHCLOCK_BPF_SERVE_H
#define MESHCLOCK_BPF_SERVE_H

#include <linux/types.h>

#define SERVE_STRETCHES 3
#define SERVE_PLANS 4
#define SERVE_LIMIT_BITS 15
#define SERVE_MAX_ADDRESSES 4096
#define SERVE_MAX_SUBNETS 131072

/* Times are NTP's, with 32 fraction bits. The rate is in those units a cycle, with 32 more. */
struct serve_line {
	__u64 origin;
	__u64 rate;
};

struct serve_stretch {
	__u64 start; /* a counter reading */
	__u64 cycles;
	struct serve_line time;
	struct serve_line limit; /* the time and its error together */
	__u64 reference;
	__u32 most_dispersion;
	__u32 reference_id;
	__u8 leap;
	__u8 stratum;
	__s8 precision;
};

struct serve_plan {
	struct serve_stretch stretches[SERVE_STRETCHES];
	/* As in the agent's RateLimiter. A cost of 0 is no limit. */
	__s64 cost;
	__s64 allowance;
	__u32 leak;
	__u16 port; /* in network byte order; with 0, every packet passes */
};

/* The program's only global variable, which the agent maps. */
struct serve_state {
	/* The plan in force is plans[turn % SERVE_PLANS]. The agent fills the next, then turns. */
	__u32 turn;
	struct serve_plan plans[SERVE_PLANS];
	__u64 secret[4];
	__u64 spent_until[1 << SERVE_LIMIT_BITS];
};

/* IPv4 is in its IPv4-mapped form, here and below. */
struct serve_address {
	__u32 interface;
	__u32 words[4];
};

/* The version is part of the prefix, since an IPv6 subnet holds no IPv4 address. */
struct serve_subnet {
	__u32 prefix;
	__u32 version;
	__u32 words[4];
};

#define SERVE_ALLOWED 1U
#define SERVE_EXEMPT 2U

struct serve_counts {
	__u64 served;
	__u64 denied;
	__u64 rate_limited;
};

#define SERVE_INLINE static inline __attribute__((always_inline))

SERVE_INLINE __u64 serve_line_at(const struct serve_line *line, __u64 elapsed)
{
	__u64 fraction = line->rate & 0xffffffff;

	return line->origin + elapsed * (line->rate >> 32) + (elapsed >> 32) * fraction +
	       ((elapsed & 0xffffffff) * fraction >> 32);
}

/* The fields of a reply that change along a stretch, in host byte order. */
struct serve_fields {
	__u32 root_delay;
	__u32 root_dispersion;
	__u64 reference;
	__u64 receive;
	__u64 transmit;
};

/* Both counter readings are counted from the stretch's start. */
SERVE_INLINE void serve_evaluate(const struct serve_stretch *stretch, __u64 received, __u64 sent,
				 struct serve_fields *out)
{
	__u64 error, dispersion;

	out->receive = serve_line_at(&stretch->time, received);
	out->transmit = serve_line_at(&stretch->time, sent);
	error = serve_line_at(&stretch->limit, sent) - out->transmit;
	out->transmit += out->transmit == out->receive;
	out->reference = (__s64)(stretch->reference - out->receive) < 0 ? stretch->reference
									: out->receive;
	dispersion = (error - 1) >> 16;
	if (dispersion > stretch->most_dispersion)
		dispersion = stretch->most_dispersion;
	out->root_dispersion = (__u32)dispersion;
	out->root_delay = (__u32)((2 * (error - (dispersion << 16)) + 0xffff) >> 16);
}

#endif /* MESHCLOCK_BPF_SERVE_H */
