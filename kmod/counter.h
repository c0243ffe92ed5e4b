/* SPDX-License-Identifier: MIT OR GPL-2.0 */
/*
 * The counter that user space reads with an instruction: MESHCLOCK_CPU_COUNTER.
 * Its rate is 0 while it cannot be trusted.
 */
#ifndef MESHCLOCK_COUNTER_H
#define MESHCLOCK_COUNTER_H

#include <linux/timex.h>
#include <linux/types.h>

#if defined(CONFIG_X86_64)
#include <asm/msr.h>
#include <asm/tsc.h>

static inline u64 meshclock_cpu_cycles(void)
{
	return rdtsc_ordered();
}

static inline u32 meshclock_cpu_khz(void)
{
	return check_tsc_unstable() ? 0 : tsc_khz;
}
#elif defined(CONFIG_ARM64)
#include <asm/arch_timer.h>

/* It is ordered, and has the workarounds for processors whose counter has errata. */
static inline u64 meshclock_cpu_cycles(void)
{
	return get_cycles();
}

static inline u32 meshclock_cpu_khz(void)
{
	return arch_timer_get_cntfrq() / 1000;
}
#else
static inline u64 meshclock_cpu_cycles(void)
{
	return 0;
}

static inline u32 meshclock_cpu_khz(void)
{
	return 0;
}
#endif

#endif /* MESHCLOCK_COUNTER_H */
