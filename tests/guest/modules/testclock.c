// SPDX-License-Identifier: MIT OR GPL-2.0
/*
 * For tests only: a reference clock that knows the guest's true time. It is a
 * PHC with the ways of Amazon's ENA or of a hypervisor's clock, and a receiver
 * whose pulse reaches both a PPS device and that PHC's input.
 */
#include <linux/module.h>
#include <linux/platform_device.h>
#include <linux/pps_kernel.h>
#include <linux/ptp_clock_kernel.h>
#include <linux/workqueue.h>

#include "kmod/compat.h"

/* As in true_time.hpp. */
#define TIME_AT_BOOT (1893456000LL * NSEC_PER_SEC)
#define SKEW_PPM 70

#define PULSE_WIDTH (100 * NSEC_PER_MSEC)
#define ENA_READS_A_SECOND 125

static long wrong_by;
module_param(wrong_by, long, 0644);
MODULE_PARM_DESC(wrong_by, "The nanoseconds by which the PHC is ahead of true time");

static bool ena;
module_param(ena, bool, 0);
MODULE_PARM_DESC(ena, "State an error, and refuse over 125 readings a second");

static int error_bound;
module_param(error_bound, int, 0644);
MODULE_PARM_DESC(error_bound, "The error that is stated. If it is negative, stating it fails");

static unsigned int refused;
module_param(refused, uint, 0444);
MODULE_PARM_DESC(refused, "How many readings have been refused");

static struct platform_device *parent;
static struct ptp_clock *phc;
static struct pps_device *pps;
static bool input_on;
static struct meshclock_snapshot earlier;

static s64 true_time_at(s64 raw)
{
	return TIME_AT_BOOT + raw + raw * SKEW_PPM / 1000000;
}

static bool over_the_limit(s64 raw)
{
	static s64 second;
	static unsigned int reads;

	if (second != raw / NSEC_PER_SEC) {
		second = raw / NSEC_PER_SEC;
		reads = 0;
	}
	return ++reads > ENA_READS_A_SECOND;
}

static int clock_gettimex(struct ptp_clock_info *info, struct timespec64 *ts,
			  struct ptp_system_timestamp *sts)
{
	s64 raw;

	ptp_read_system_prets(sts);
	raw = ktime_get_raw_ns();
	ptp_read_system_postts(sts);
	if (ena && over_the_limit(raw)) {
		refused++;
		return -EBUSY;
	}
	*ts = ns_to_timespec64(true_time_at(raw) + wrong_by);
	return 0;
}

static int clock_settime(struct ptp_clock_info *info, const struct timespec64 *ts)
{
	return -EOPNOTSUPP;
}

/* Like an i210, it reports both edges, and refuses to promise otherwise. */
static int clock_enable(struct ptp_clock_info *info, struct ptp_clock_request *request, int on)
{
	if (request->type != PTP_CLK_REQ_EXTTS ||
	    (on && (request->extts.flags & PTP_EXTTS_EDGES) != PTP_EXTTS_EDGES))
		return -EOPNOTSUPP;
	input_on = on;
	return 0;
}

static struct ptp_clock_info info = {
	.owner		= THIS_MODULE,
	.name		= "testclock",
	.n_ext_ts	= 1,
#ifdef HAVE_EXTTS_FLAGS
	.supported_extts_flags = PTP_EXTTS_EDGES | PTP_STRICT_FLAGS,
#endif
	.gettimex64	= clock_gettimex,
	.settime64	= clock_settime,
	.enable		= clock_enable,
};

static ssize_t phc_error_bound_show(struct device *dev, struct device_attribute *attr, char *buf)
{
	return error_bound < 0 ? -EBUSY : sysfs_emit(buf, "%d\n", error_bound);
}
static DEVICE_ATTR_RO(phc_error_bound);

static void report_edge(s64 time)
{
	struct ptp_clock_event event = { .type = PTP_CLOCK_EXTTS, .timestamp = time + wrong_by };

	if (input_on)
		ptp_clock_event(phc, &event);
}

/* What the system clock showed `ago` raw nanoseconds before `now`. It has a rate of its own. */
static ktime_t system_time_before(const struct meshclock_snapshot *now, s64 ago)
{
	s64 raw = now->raw - earlier.raw;
	s64 gained = now->real - earlier.real - raw;

	return now->real - ago - ago * gained / raw;
}

/* The emulator's interrupts are late, so each pulse is reported afterwards with its true moment. */
static void report_pulse(struct work_struct *work)
{
	static s64 last;
	struct meshclock_snapshot now = meshclock_take_snapshot();
	s64 time = true_time_at(now.raw);
	s64 second = (time - PULSE_WIDTH) / NSEC_PER_SEC * NSEC_PER_SEC;

	if (second != last) {
		s64 ago = (time - second) * 1000000 / (1000000 + SKEW_PPM);
		struct pps_event_time at = { .ts_real = ns_to_timespec64(system_time_before(&now, ago)) };

		last = second;
		pps_event(pps, &at, PPS_CAPTUREASSERT, NULL);
		report_edge(second);
		report_edge(second + PULSE_WIDTH);
	}
	earlier = now;
	schedule_delayed_work(to_delayed_work(work), HZ / 10);
}
static DECLARE_DELAYED_WORK(pulses, report_pulse);

static void destroy(void)
{
	if (!IS_ERR_OR_NULL(pps))
		pps_unregister_source(pps);
	if (!IS_ERR_OR_NULL(phc))
		ptp_clock_unregister(phc);
	platform_device_unregister(parent);
}

static int __init testclock_init(void)
{
	struct pps_source_info receiver = {
		.name	= "testclock",
		.mode	= PPS_CAPTUREASSERT | PPS_TSFMT_TSPEC,
		.owner	= THIS_MODULE,
	};

	parent = platform_device_register_simple("testclock", -1, NULL, 0);
	if (IS_ERR(parent))
		return PTR_ERR(parent);
	if (ena)
		strscpy(info.name, "ena-ptp-05", sizeof(info.name));
	phc = ptp_clock_register(&info, &parent->dev);
	pps = pps_register_source(&receiver, PPS_CAPTUREASSERT);
	if (IS_ERR_OR_NULL(phc) || IS_ERR_OR_NULL(pps) ||
	    (ena && device_create_file(&parent->dev, &dev_attr_phc_error_bound))) {
		destroy();
		return -ENODEV;
	}
	earlier = meshclock_take_snapshot();
	schedule_delayed_work(&pulses, HZ / 10);
	return 0;
}

static void __exit testclock_exit(void)
{
	cancel_delayed_work_sync(&pulses);
	destroy();
}

module_init(testclock_init);
module_exit(testclock_exit);

MODULE_DESCRIPTION("Reference clocks for meshclock's tests");
MODULE_LICENSE("Dual MIT/GPL");
