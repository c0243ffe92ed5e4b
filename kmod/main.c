// SPDX-License-Identifier: MIT OR GPL-2.0
/*
 * A clock that is a formula of a free-running counter. The formula comes from
 * an agent in user space; the module holds no policy.
 */
#define pr_fmt(fmt) KBUILD_MODNAME ": " fmt

#include <linux/module.h>
#include <linux/printk.h>

#include "internal.h"

static int __init meshclock_init(void)
{
	int err;

	err = meshclock_clock_init();
	if (err)
		return err;

	err = meshclock_watch_init();
	if (err)
		goto free_clock;

	err = meshclock_ptp_init();
	if (err)
		goto stop_watching;

	err = meshclock_control_init();
	if (err)
		goto unregister_ptp;

	/* The agent can stamp packets without it. */
	err = meshclock_kfunc_init();
	if (err)
		pr_notice("BPF programs cannot read the counter: error %d\n", err);

	return 0;

unregister_ptp:
	meshclock_ptp_exit();
stop_watching:
	meshclock_watch_exit();
free_clock:
	meshclock_clock_exit();
	return err;
}

static void __exit meshclock_exit(void)
{
	meshclock_control_exit();
	meshclock_ptp_exit();
	meshclock_watch_exit();
	meshclock_clock_exit();
}

module_init(meshclock_init);
module_exit(meshclock_exit);

MODULE_DESCRIPTION("PTP clock and shared page for the time that meshclockd keeps");
MODULE_LICENSE("Dual MIT/GPL");
