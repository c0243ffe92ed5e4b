// SPDX-License-Identifier: MIT OR GPL-2.0
/*
 * /dev/ptpN: the clock as a dynamic clockid, and for the PTP_SYS_OFFSET ioctls.
 * It keeps UTC, where most PTP clocks keep TAI.
 */
#include <linux/err.h>
#include <linux/module.h>
#include <linux/ptp_clock_kernel.h>
#include <linux/timekeeping.h>

#include <meshclock/device.h>

#include "compat.h"
#include "internal.h"

static struct ptp_clock *ptp_clock;

static int meshclock_gettimex64(struct ptp_clock_info *info, struct timespec64 *ts,
				struct ptp_system_timestamp *sts)
{
	struct meshclock_reading now;
	int err;

	err = meshclock_read(&now, sts);
	if (err)
		return err;

	*ts = ns_to_timespec64(meshclock_time_at(&now.formula, now.counter));
	return 0;
}

static int meshclock_getcrosststamp(struct ptp_clock_info *info,
				    struct system_device_crosststamp *cts)
{
	struct meshclock_snapshot snapshot;
	struct meshclock_reading now;
	int err;

	err = meshclock_read_snapshot(&now, &snapshot);
	if (err)
		return err;

	return meshclock_fill_crosststamp(cts, meshclock_time_at(&now.formula, now.counter),
					  &snapshot);
}

/* Only the agent moves this clock. The PTP core calls all of these without checking for NULL. */
static int meshclock_settime64(struct ptp_clock_info *info, const struct timespec64 *ts)
{
	return -EOPNOTSUPP;
}

static int meshclock_adjtime(struct ptp_clock_info *info, s64 delta)
{
	return -EOPNOTSUPP;
}

static int meshclock_adjfine(struct ptp_clock_info *info, long scaled_ppm)
{
	return -EOPNOTSUPP;
}

static int meshclock_enable(struct ptp_clock_info *info, struct ptp_clock_request *request, int on)
{
	return -EOPNOTSUPP;
}

static struct ptp_clock_info meshclock_ptp_info = {
	.owner		= THIS_MODULE,
	.name		= MESHCLOCK_PTP_NAME,
	.gettimex64	= meshclock_gettimex64,
	.getcrosststamp	= meshclock_getcrosststamp,
	.settime64	= meshclock_settime64,
	.adjtime	= meshclock_adjtime,
	.adjfine	= meshclock_adjfine,
	.enable		= meshclock_enable,
};

int __init meshclock_ptp_init(void)
{
	ptp_clock = ptp_clock_register(&meshclock_ptp_info, NULL);
	if (IS_ERR(ptp_clock))
		return PTR_ERR(ptp_clock);

	/* A kernel without PTP support gives NULL and an index of -1. The page still works. */
	meshclock_page->ptp_index = ptp_clock_index(ptp_clock);
	return 0;
}

void meshclock_ptp_exit(void)
{
	ptp_clock_unregister(ptp_clock);
}
