// SPDX-License-Identifier: MIT OR GPL-2.0
/*
 * /sys/class/misc/meshclock, as docs/ABI/sysfs-class-misc-meshclock describes it.
 */
#include <linux/device.h>
#include <linux/math64.h>
#include <linux/minmax.h>
#include <linux/timekeeping.h>

#include "compat.h"
#include "internal.h"

/* meshclock_update_valid() keeps the indices in range. */
static const char * const status_names[] = {
	[MESHCLOCK_UNSYNCHRONIZED]	= "unsynchronized",
	[MESHCLOCK_SYNCHRONIZED]	= "synchronized",
	[MESHCLOCK_HOLDOVER]		= "holdover",
};

static const char * const stamps_names[] = {
	[MESHCLOCK_STAMPS_NONE]		= "none",
	[MESHCLOCK_STAMPS_USER]		= "user",
	[MESHCLOCK_STAMPS_SOCKET]	= "socket",
	[MESHCLOCK_STAMPS_BPF]		= "bpf",
	[MESHCLOCK_STAMPS_HARDWARE]	= "hardware",
};

static const char * const counter_names[] = {
	[0]					= "none",
	[MESHCLOCK_COUNTER_TSC]			= "tsc",
	[MESHCLOCK_COUNTER_MONOTONIC_RAW]	= "monotonic-raw",
	[MESHCLOCK_COUNTER_CNTVCT]		= "cntvct",
};

/* A file that can always be read. */
#define STATE_ATTR(name, format, value)							\
static ssize_t name##_show(struct device *dev, struct device_attribute *attr, char *buf)	\
{											\
	struct meshclock_reading now;							\
											\
	meshclock_read(&now, NULL);							\
	return sysfs_emit(buf, format, value);						\
}											\
static DEVICE_ATTR_RO(name)

/* A number that exists only while the clock has a time. */
#define TIME_ATTR(name, value)								\
static ssize_t name##_show(struct device *dev, struct device_attribute *attr, char *buf)	\
{											\
	struct meshclock_reading now;							\
											\
	return meshclock_read(&now, NULL) ?: sysfs_emit(buf, "%lld\n", (s64)(value));	\
}											\
static DEVICE_ATTR_RO(name)

static const char *status_name(const struct meshclock_reading *now)
{
	return status_names[meshclock_status_at(&now->formula, now->counter)];
}

static u64 error_bound(const struct meshclock_reading *now)
{
	s64 time = meshclock_time_at(&now->formula, now->counter);

	return max(time - meshclock_earliest_at(&now->formula, now->counter, time),
		   meshclock_latest_at(&now->formula, now->counter, time) - time);
}

static s64 frequency(const struct meshclock_formula *formula)
{
	return mul_u64_u64_div_u64(formula->nominal_period, NSEC_PER_SEC, formula->period) -
	       NSEC_PER_SEC;
}

static s64 update_age(const struct meshclock_reading *now)
{
	s64 cycles = now->counter - now->formula.anchor;

	return cycles < 0 ? 0 : meshclock_scale(cycles, now->formula.period);
}

STATE_ATTR(status, "%s\n", status_name(&now));
STATE_ATTR(counter, "%s\n", counter_names[now.formula.counter]);
STATE_ATTR(timestamp_source, "%s\n", stamps_names[now.formula.stamps]);
STATE_ATTR(sources, "%u\n", now.formula.sources);
TIME_ATTR(error_bound_ns, error_bound(&now));
TIME_ATTR(estimated_error_ns, now.formula.estimated_error_ns);
TIME_ATTR(frequency_ppb, frequency(&now.formula));
TIME_ATTR(update_age_ns, update_age(&now));
TIME_ATTR(hops, now.formula.hops);

static ssize_t system_offset_ns_show(struct device *dev, struct device_attribute *attr, char *buf)
{
	struct meshclock_snapshot snapshot;
	struct meshclock_reading now;
	ktime_t before;
	s64 offset;
	int err;

	err = meshclock_read_snapshot(&now, &snapshot);
	if (err == -EOPNOTSUPP) {
		before = ktime_get_real();
		err = meshclock_read(&now, NULL);
		snapshot.real = before + (ktime_get_real() - before) / 2;
	}
	if (err)
		return err;

	offset = meshclock_time_at(&now.formula, now.counter) - ktime_to_ns(snapshot.real);
	return sysfs_emit(buf, "%lld\n", offset);
}
static DEVICE_ATTR_RO(system_offset_ns);

static struct attribute *meshclock_attrs[] = {
	&dev_attr_status.attr,
	&dev_attr_counter.attr,
	&dev_attr_timestamp_source.attr,
	&dev_attr_sources.attr,
	&dev_attr_error_bound_ns.attr,
	&dev_attr_estimated_error_ns.attr,
	&dev_attr_frequency_ppb.attr,
	&dev_attr_update_age_ns.attr,
	&dev_attr_hops.attr,
	&dev_attr_system_offset_ns.attr,
	NULL
};

static const struct attribute_group meshclock_group = {
	.attrs = meshclock_attrs,
};

/* A file in fleet/. Unless it can `always` be read, it exists only while there is a fleet time. */
#define FLEET_ATTR(name, always, format, value)						\
static ssize_t fleet_##name##_show(struct device *dev, struct device_attribute *attr,	\
				   char *buf)						\
{											\
	struct meshclock_reading now;							\
	int err = meshclock_read_fleet(&now);						\
											\
	return err && !(always) ? err : sysfs_emit(buf, format, value);			\
}											\
static struct device_attribute fleet_attr_##name = __ATTR(name, 0444, fleet_##name##_show, NULL)

FLEET_ATTR(status, true, "%s\n", status_name(&now));
FLEET_ATTR(id, false, "%016llx\n", now.formula.fleet_id);
FLEET_ATTR(error_bound_ns, false, "%llu\n", error_bound(&now));
FLEET_ATTR(update_age_ns, false, "%lld\n", update_age(&now));

static struct attribute *fleet_attrs[] = {
	&fleet_attr_status.attr,
	&fleet_attr_id.attr,
	&fleet_attr_error_bound_ns.attr,
	&fleet_attr_update_age_ns.attr,
	NULL
};

static const struct attribute_group fleet_group = {
	.name = "fleet",
	.attrs = fleet_attrs,
};

const struct attribute_group *meshclock_groups[] = {
	&meshclock_group,
	&fleet_group,
	NULL
};
