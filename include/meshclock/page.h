/* SPDX-License-Identifier: MIT OR GPL-2.0 */
/*
 * The published clock's layout, shared by the module, the agent and the library.
 *
 * Times are nanoseconds since 1970, UTC. A period is nanoseconds per counter cycle, in fixed
 * point with MESHCLOCK_PERIOD_SHIFT fraction bits. Reserved fields are zero. Within a version,
 * fields keep their place and meaning, and new ones come out of the reserved space.
 *
 * An update or a formula may name one leap second. Its times then count on evenly through that
 * leap, as TAI does, and formula.h turns them into UTC. So readers cross it without the agent.
 *
 * Fleet time has a second struct meshclock_page, MESHCLOCK_FLEET_OFFSET bytes after the first, with
 * the same protocol. It is all zeros where the writer knows nothing of fleet time.
 *
 * Readers of release 0.1 take a counter that they do not know for CLOCK_MONOTONIC_RAW, so the first
 * block never has a time on CNTVCT. UTC on that counter has a block at MESHCLOCK_CNTVCT_OFFSET, and
 * the first block then holds the same estimate and bound on CLOCK_MONOTONIC_RAW.
 */
#ifndef MESHCLOCK_PAGE_H
#define MESHCLOCK_PAGE_H

#include <linux/types.h>

#define MESHCLOCK_PAGE_MAGIC 0x4b4c434dU /* "MCLK" on a little-endian host */
#define MESHCLOCK_PAGE_VERSION 1
#define MESHCLOCK_PAGE_SIZE 4096
#define MESHCLOCK_FLEET_OFFSET 1024
#define MESHCLOCK_CNTVCT_OFFSET 3072

/* Counters from 4 MHz up fit, and rounding costs under 2 ns a year at 4 GHz. */
#define MESHCLOCK_PERIOD_SHIFT 56

enum meshclock_status {
	MESHCLOCK_UNSYNCHRONIZED = 0, /* there is no time to give */
	MESHCLOCK_SYNCHRONIZED = 1,
	MESHCLOCK_HOLDOVER = 2, /* no reference is in reach; the bound holds, and grows */
};

enum meshclock_counter {
	MESHCLOCK_COUNTER_TSC = 1,
	MESHCLOCK_COUNTER_MONOTONIC_RAW = 2, /* one cycle is one nanosecond of that clock */
	MESHCLOCK_COUNTER_CNTVCT = 3,	     /* arm64's architected counter */
};

/* The counter that this processor has an instruction for, or 0. */
#if defined(__x86_64__)
#define MESHCLOCK_CPU_COUNTER MESHCLOCK_COUNTER_TSC
#elif defined(__aarch64__)
#define MESHCLOCK_CPU_COUNTER MESHCLOCK_COUNTER_CNTVCT
#else
#define MESHCLOCK_CPU_COUNTER 0
#endif

/* Where packets are stamped, from worst to best. */
enum meshclock_stamps {
	MESHCLOCK_STAMPS_NONE = 0,
	MESHCLOCK_STAMPS_USER = 1,
	MESHCLOCK_STAMPS_SOCKET = 2,
	MESHCLOCK_STAMPS_BPF = 3,
	MESHCLOCK_STAMPS_HARDWARE = 4,
};

/* Go to the new time at once. Without it, a clock that already has a time slews. */
#define MESHCLOCK_UPDATE_STEP 0x1U
/* The update is of fleet time, and leaves UTC alone. */
#define MESHCLOCK_UPDATE_FLEET 0x100U

/*
 * After its fresh_cycles, a fleet time's bound advances by the nominal period, less and plus the
 * same shifted right by this much: 1953 ppm.
 */
#define MESHCLOCK_FLEET_DRIFT_SHIFT 9

/* The agent's latest estimate. Each holder of a formula turns it into its next one. */
struct meshclock_update {
	__u32 version;		  /* MESHCLOCK_PAGE_VERSION */
	__u32 flags;		  /* MESHCLOCK_UPDATE_* */
	__u64 anchor;		  /* the counter reading at which the three times hold */
	__s64 time_ns;		  /* the best estimate */
	__s64 earliest_ns;	  /* true time is not before this */
	__s64 latest_ns;	  /* nor after this */
	__u64 period;		  /* the best estimate */
	__u64 min_period;	  /* earliest_ns advances by this */
	__u64 max_period;	  /* latest_ns advances by this */
	__u64 nominal_period;	  /* what the host believes, for reporting the frequency error */
	__u64 fresh_cycles;	  /* this long after the anchor, the status is holdover */
	__u64 estimated_error_ns; /* one standard deviation; not a bound */
	__u32 slew_shift;	  /* reach the estimate in 2^slew_shift cycles, at the least */
	__u32 status;		  /* enum meshclock_status */
	__u32 counter;		  /* enum meshclock_counter */
	__u32 stamps;		  /* enum meshclock_stamps: the worst among the sources in use */
	__u32 hops;		  /* links to the nearest reference */
	__u32 sources;		  /* sources in use */
	__s64 tai_until_ns;	  /* tai_offset holds before this time; 0 if it is not known */
	__s32 tai_offset;	  /* TAI less UTC, in seconds, before the leap */
	__s32 leap;		  /* 1 if a second is inserted, -1 if one is deleted, or 0 */
	__s64 leap_ns;		  /* the midnight that ends the leap's day, or 0 */
	__u64 fleet_id;		  /* of a fleet time; 0 for UTC */
	__u32 reserved[4];
};

/* The upper 64 bits of (counter + origin) * rate. A rate is a period with 64 fraction bits. */
struct meshclock_line {
	__u64 origin;
	__u64 rate;
};

/*
 * Worked out ahead for readers in a hurry: the stretches of a formula in which the time is inside
 * its bound and no leap second is near. All is zero unless the counter is a TSC above 1 GHz.
 */
struct meshclock_shortcut {
	__u64 start;	    /* the counter reading at which the slew ends */
	__u64 usual_cycles; /* from then, the lines hold and the status is synchronized */
	__u64 cycles;	    /* from then, the lines hold */
	__u64 slew_cycles;  /* from the anchor, the bound's lines hold */
	struct meshclock_line time;
	struct meshclock_line earliest;
	struct meshclock_line latest;
};

/* Time as a function of the counter. formula.h evaluates it. */
struct meshclock_formula {
	__u64 anchor;
	__s64 time_ns;	   /* at the anchor */
	__u64 slew_period; /* applies to the first slew_cycles after the anchor */
	__u64 slew_cycles;
	__u64 period; /* applies from then on */
	__s64 earliest_ns;
	__s64 latest_ns;
	__u64 min_period;
	__u64 max_period;
	__u64 fresh_cycles;
	__u32 status;
	__u32 counter;
	__s64 difference_ns;	   /* the difference clock at the anchor; it runs at `period` */
	__u64 difference_fraction; /* and its fraction of a nanosecond, scaled like a period */
	__u64 nominal_period;
	__u64 estimated_error_ns;
	__u32 stamps;
	__u32 hops;
	__u32 sources;
	__s32 tai_offset;
	__s64 tai_until_ns;
	__s64 leap_ns;
	__s32 leap;
	__u32 reserved[1];
	__u64 fleet_id;
	__u64 time_fraction; /* of a nanosecond, scaled like a period; added after the slew */
	struct meshclock_shortcut shortcut;
};

/* UTC is best read at MESHCLOCK_CNTVCT_OFFSET. */
#define MESHCLOCK_PAGE_CNTVCT 0x1U
/*
 * The formulas hold only while VMClock's disruption marker equals the page's. The writer withdraws
 * them before it takes a new marker over.
 */
#define MESHCLOCK_PAGE_VMCLOCK 0x2U

/*
 * The formula in force is slots[(sequence >> 1) & 1].
 *
 * The writer makes `sequence` odd, reads the counter, fills the other slot with a formula anchored
 * at that reading, and makes `sequence` even. A reader waits while it is odd, reads the counter
 * and the slot, and starts again if it changed. The slot in force is never written, so a reader
 * may stop waiting for a writer that has died. It may also be only held up, and readers may by then
 * have used the old formula beyond the new anchor. So such a writer adds 4 to `sequence`, which
 * makes readers wait afresh, and starts again from a new counter reading.
 */
struct meshclock_page {
	__u32 magic;
	__u32 version;
	__u32 sequence;
	__s32 ptp_index;  /* N of /dev/ptpN, or -1 where there is no module */
	__u8 boot_id[16]; /* the boot that the counter belongs to; zero in the module's page */
	__u64 in_module;  /* in a page file: 1 while its agent feeds the module too, and else 0 */
	__u64 disruption_marker;
	__u32 flags; /* MESHCLOCK_PAGE_* */
	__u32 reserved[3];
	struct meshclock_formula slots[2];
};

#endif /* MESHCLOCK_PAGE_H */
