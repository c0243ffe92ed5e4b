/* SPDX-License-Identifier: MIT OR GPL-2.0 */
/*
 * libmeshclock: reads the clock that meshclockd publishes. Link with -lmeshclock.
 *
 * Any number of threads may share a handle. Reads take no lock, leave errno alone, and may be made
 * in a signal handler.
 */
#ifndef MESHCLOCK_MESHCLOCK_H
#define MESHCLOCK_MESHCLOCK_H

#include <meshclock/reader.h>
#include <stdint.h>
#include <sys/types.h>

#ifdef __cplusplus
extern "C" {
#endif

struct meshclock;

/*
 * Maps the clock in an agent's run folder; NULL means $MESHCLOCK_RUN_DIR, or else /run/meshclock.
 * Returns NULL and sets errno on failure: ENOENT where no agent has run, EPROTO for a page that
 * this library cannot read.
 */
struct meshclock *meshclock_open(const char *run_dir);

/* Also ends the clockid. NULL is ignored. */
void meshclock_close(struct meshclock *handle);

/*
 * Returns 0, or -ENODATA while the status is MESHCLOCK_UNSYNCHRONIZED. Then time_ns is 0 and the
 * bound runs from INT64_MIN to INT64_MAX.
 */
int meshclock_now(struct meshclock *handle, struct meshclock_time *now);

/*
 * The same in TAI, counted as CLOCK_TAI is: UTC plus the leap seconds' offset. Fails as above, and
 * with -ENOTSUP where the agent does not know the offset for this instant.
 */
int meshclock_now_tai(struct meshclock *handle, struct meshclock_time *now);

/*
 * 1 if true time is certainly after, or certainly before, the UTC time `ns`. Both are 0 while it
 * lies within the bound, and while unsynchronized.
 */
int meshclock_after(struct meshclock *handle, int64_t ns);
int meshclock_before(struct meshclock *handle, int64_t ns);

/*
 * Commit-wait: returns 0 once meshclock_after() holds, -ENODATA while unsynchronized, or -ETIMEDOUT
 * after `timeout_ns`, unless that is negative. It sleeps, but spins for the last 100 us. Signals
 * do not end it.
 */
int meshclock_wait_until_past(struct meshclock *handle, int64_t ns, int64_t timeout_ns);

/*
 * Commit-wait that never blocks, for event loops. Sets `left_ns` to 0 if meshclock_after() holds,
 * and otherwise to about how long that will take: sleep, and ask again until it is 0. Returns 0, or
 * -ENODATA while unsynchronized. On failure `left_ns` is INT64_MAX.
 */
int meshclock_time_until_past(struct meshclock *handle, int64_t ns, int64_t *left_ns);

/*
 * Fleet time: a timescale near UTC whose bound is between the hosts of a fleet. If a reading A on
 * any host ends before a reading B on any host begins, and both have the same fleet id, then
 * A.earliest_ns <= B.latest_ns.
 *
 * Both return 0, or -ENODATA where this host has no fleet time. `now` is then filled as by
 * meshclock_now(), never with UTC, and the id is 0.
 */
int meshclock_now_fleet(struct meshclock *handle, struct meshclock_time *now);
int meshclock_now_fleet_with_id(struct meshclock *handle, struct meshclock_time *now,
				uint64_t *fleet_id);

/* As above, in fleet time. The wait also ends, with -ESTALE, if the fleet id changes during it. */
int meshclock_after_fleet(struct meshclock *handle, int64_t ns);
int meshclock_before_fleet(struct meshclock *handle, int64_t ns);
int meshclock_wait_until_past_fleet(struct meshclock *handle, int64_t ns, int64_t timeout_ns);

/* `fleet_id` is that of the reading that `ns` came from. Under any other it fails with -ESTALE. */
int meshclock_time_until_past_fleet(struct meshclock *handle, int64_t ns, uint64_t fleet_id,
				    int64_t *left_ns);

/*
 * The difference clock, for intervals: nanoseconds from an arbitrary origin, at the estimated
 * rate and with no offset correction. Returns 0, or -ENODATA while unsynchronized.
 */
int meshclock_difference(struct meshclock *handle, int64_t *ns);

/*
 * The module's PTP clock, for clock_gettime(). Returns -1, which is no clock's id, and sets errno
 * on failure: ENODEV where the agent does not feed the module, EACCES where /dev/ptpN is closed
 * to this user.
 */
clockid_t meshclock_clockid(struct meshclock *handle);

/* The macros below are inlined. The library exports them as functions too, for other languages. */
static inline const struct meshclock_reader *meshclock_reader_of(const struct meshclock *handle)
{
	return (const struct meshclock_reader *)(const void *)handle;
}

#define meshclock_now(handle, now) meshclock_read_time(meshclock_reader_of(handle), now)
#define meshclock_now_fleet(handle, now) meshclock_now_fleet_with_id(handle, now, NULL)
#define meshclock_now_fleet_with_id(handle, now, fleet_id)                                         \
	meshclock_read_either(meshclock_reader_of(handle), MESHCLOCK_FLEET_OFFSET, now, fleet_id)
#define meshclock_difference(handle, ns) meshclock_read_difference(meshclock_reader_of(handle), ns)

#ifdef __cplusplus
}
#endif

#endif /* MESHCLOCK_MESHCLOCK_H */
