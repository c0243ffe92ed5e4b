/* SPDX-License-Identifier: MIT OR GPL-2.0 */
/*
 * What differs between kernels. Distributions backport, so each is found by its
 * presence, here or in Kbuild.
 */
#ifndef MESHCLOCK_COMPAT_H
#define MESHCLOCK_COMPAT_H

#include <linux/btf.h>
#include <linux/btf_ids.h>
#include <linux/mm.h>
#include <linux/timekeeping.h>

#ifndef __bpf_kfunc
#define __bpf_kfunc noinline
#endif

#ifndef BTF_KFUNCS_START
#define BTF_KFUNCS_START BTF_SET8_START
#define BTF_KFUNCS_END BTF_SET8_END
#endif

#ifndef HAVE_VM_FLAGS_MOD
static inline void vm_flags_mod(struct vm_area_struct *vma, vm_flags_t set, vm_flags_t clear)
{
	vma->vm_flags = (vma->vm_flags | set) & ~clear;
}
#endif

/* The system's clocks, and the value of its clocksource from which they came. */
struct meshclock_snapshot {
	u64 cycles;
	ktime_t real;
	ktime_t raw;
};

static inline struct meshclock_snapshot meshclock_take_snapshot(void)
{
	struct system_time_snapshot now;

#ifdef HAVE_SNAPSHOT_ID
	ktime_get_snapshot_id(CLOCK_REALTIME, &now);
	return (struct meshclock_snapshot){ now.cycles, now.systime, now.monoraw };
#else
	ktime_get_snapshot(&now);
	return (struct meshclock_snapshot){ now.cycles, now.real, now.raw };
#endif
}

/* Fails if the caller wants another of the system's clocks than CLOCK_REALTIME. */
static inline int meshclock_fill_crosststamp(struct system_device_crosststamp *cts, ktime_t device,
					     const struct meshclock_snapshot *snapshot)
{
#ifdef HAVE_SYS_SYSTIME
	if (cts->clock_id != CLOCK_REALTIME)
		return -EOPNOTSUPP;
	cts->sys_systime = snapshot->real;
#else
	cts->sys_realtime = snapshot->real;
#endif
	cts->sys_monoraw = snapshot->raw;
	cts->device = device;
	return 0;
}

#endif /* MESHCLOCK_COMPAT_H */
