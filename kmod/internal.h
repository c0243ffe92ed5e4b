/* SPDX-License-Identifier: MIT OR GPL-2.0 */
#ifndef MESHCLOCK_INTERNAL_H
#define MESHCLOCK_INTERNAL_H

#include <linux/init.h>
#include <linux/sysfs.h>
#include <linux/types.h>

#include <meshclock/formula.h>

struct ptp_system_timestamp;
struct meshclock_snapshot;

/* A formula, and a value of its counter from a moment at which it was in force. */
struct meshclock_reading {
	struct meshclock_formula formula;
	u64 counter;
};

/* clock.c */
extern struct meshclock_page *meshclock_page;

int __init meshclock_clock_init(void);
void meshclock_clock_exit(void);
int meshclock_apply(const struct meshclock_update *update);
void meshclock_start_afresh(void);
void meshclock_set_asleep(bool now_asleep);
bool meshclock_check_counter(void);
bool meshclock_has_time_at(u64 cycles);
int meshclock_read(struct meshclock_reading *reading, struct ptp_system_timestamp *sts);
int meshclock_read_fleet(struct meshclock_reading *reading);
int meshclock_read_snapshot(struct meshclock_reading *reading,
			    struct meshclock_snapshot *snapshot);

/* control.c */
int __init meshclock_control_init(void);
void meshclock_control_exit(void);

/* ptp.c */
int __init meshclock_ptp_init(void);
void meshclock_ptp_exit(void);

/* sysfs.c */
extern const struct attribute_group *meshclock_groups[];

/* vmclock.c */
bool __init meshclock_vmclock_init(void);
void meshclock_vmclock_exit(void);
u64 meshclock_disruption_marker(void);

/* watch.c */
int __init meshclock_watch_init(void);
void meshclock_watch_exit(void);
void meshclock_watch_counter(void);

/* kfunc.c */
#if defined(CONFIG_X86_64) || defined(CONFIG_ARM64)
int __init meshclock_kfunc_init(void);
u64 bpf_meshclock_read_tsc(void);
u64 bpf_meshclock_read_tsc_if_valid(void);
#else
static inline int meshclock_kfunc_init(void)
{
	return 0;
}
#endif

#endif /* MESHCLOCK_INTERNAL_H */
