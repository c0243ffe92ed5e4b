// SPDX-License-Identifier: MIT OR GPL-2.0
/*
 * For tests only. Loading it does to the kernel what user space cannot.
 */
#include <linux/module.h>
#include <linux/time64.h>
#include <linux/timex.h>

#include <meshclock/page.h>

static bool tsc;
module_param(tsc, bool, 0);
MODULE_PARM_DESC(tsc, "Mark the TSC unstable, for good");

static unsigned long page;
module_param(page, ulong, 0);
MODULE_PARM_DESC(page, "The address of the variable meshclock_page");

static unsigned long age;
module_param(age, ulong, 0);
MODULE_PARM_DESC(age, "Make the formula in that page older by this many cycles");

static unsigned long inject;
module_param(inject, ulong, 0);
MODULE_PARM_DESC(inject, "The address of timekeeping_inject_sleeptime64, to be given a minute");

static int __init upset_init(void)
{
#ifdef CONFIG_X86
	if (tsc)
		mark_tsc_unstable("a test");
#endif
	if (inject) {
		const struct timespec64 minute = { .tv_sec = 60 };

		((void (*)(const struct timespec64 *))inject)(&minute);
	}
	if (page) {
		struct meshclock_page *clock = *(struct meshclock_page **)page;
		struct meshclock_formula *f;

		if (clock->flags & MESHCLOCK_PAGE_CNTVCT)
			clock = (void *)clock + MESHCLOCK_CNTVCT_OFFSET;
		f = &clock->slots[(clock->sequence >> 1) & 1];
		f->anchor -= age;
		f->shortcut.start -= age;
		f->shortcut.time.origin += age;
		f->shortcut.earliest.origin += age;
		f->shortcut.latest.origin += age;
	}
	return 0;
}

static void __exit upset_exit(void)
{
}

module_init(upset_init);
module_exit(upset_exit);

MODULE_DESCRIPTION("Faults for meshclock's tests");
MODULE_LICENSE("Dual MIT/GPL");
