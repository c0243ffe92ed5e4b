// SPDX-License-Identifier: MIT OR GPL-2.0
/*
 * Withdraws the time when its counter can no longer be trusted. A reader of
 * the page cannot see that for itself.
 */
#include <linux/notifier.h>
#include <linux/suspend.h>
#include <linux/workqueue.h>

#include "internal.h"

static void check_counter(struct work_struct *work);
static DECLARE_DELAYED_WORK(counter_check, check_counter);

/* Nothing tells this module of a migration, or that the TSC has been marked unstable. */
static void check_counter(struct work_struct *work)
{
	if (meshclock_check_counter())
		meshclock_watch_counter();
}

void meshclock_watch_counter(void)
{
	queue_delayed_work(system_power_efficient_wq, &counter_check, HZ / 2);
}

/* While the system sleeps, CLOCK_MONOTONIC_RAW stops, and the TSC may stop or start again. */
static int on_power_event(struct notifier_block *block, unsigned long event, void *unused)
{
	switch (event) {
	case PM_SUSPEND_PREPARE:
	case PM_HIBERNATION_PREPARE:
		meshclock_set_asleep(true);
		return NOTIFY_OK;
	case PM_POST_SUSPEND:
	case PM_POST_HIBERNATION:
		meshclock_set_asleep(false);
		return NOTIFY_OK;
	default:
		return NOTIFY_DONE;
	}
}

static struct notifier_block power_notifier = {
	.notifier_call = on_power_event,
};

int __init meshclock_watch_init(void)
{
	return register_pm_notifier(&power_notifier);
}

void meshclock_watch_exit(void)
{
	unregister_pm_notifier(&power_notifier);
	cancel_delayed_work_sync(&counter_check);
}
