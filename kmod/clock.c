// SPDX-License-Identifier: MIT OR GPL-2.0
/*
 * The page, which is all of the clock's state. The kernel reads it by the same
 * protocol as user space does (see page.h), so no reader can delay the writer.
 */
#include <linux/build_bug.h>
#include <linux/gfp.h>
#include <linux/math64.h>
#include <linux/ptp_clock_kernel.h>
#include <linux/spinlock.h>
#include <linux/timekeeping.h>
#ifdef CONFIG_X86_TSC
#include <asm/msr.h>
#include <asm/tsc.h>
#endif

#include "compat.h"
#include "internal.h"

/*
 * An anchor is a reading that the agent has already taken. The lead allows for
 * skew between CPUs, and the age for an agent that was stopped for a while.
 */
#define MAX_ANCHOR_LEAD_NS	NSEC_PER_MSEC
#define MAX_ANCHOR_AGE_NS	(3600ULL * NSEC_PER_SEC)

static_assert(sizeof(struct meshclock_page) <= MESHCLOCK_FLEET_OFFSET);
static_assert(2 * MESHCLOCK_FLEET_OFFSET <= MESHCLOCK_PAGE_SIZE);

struct meshclock_page *meshclock_page;
/* The second block of the same page. */
static struct meshclock_page *fleet_block;

/* Raw, and held with interrupts off: readers spin while the sequence is odd. */
static DEFINE_RAW_SPINLOCK(write_lock);
/* Both are under write_lock. While stale, what the writer has measured is void. */
static bool asleep;
static bool stale;

static u64 read_counter(u32 kind)
{
#ifdef CONFIG_X86_TSC
	if (kind == MESHCLOCK_COUNTER_TSC)
		return rdtsc_ordered();
#endif
	return ktime_get_raw_ns();
}

/* The period that the kernel believes the counter to have, or 0 if it is unusable. */
static u64 known_period(u32 kind)
{
	if (kind == MESHCLOCK_COUNTER_MONOTONIC_RAW)
		return BIT_ULL(MESHCLOCK_PERIOD_SHIFT);
#ifdef CONFIG_X86_TSC
	/* A slower TSC's period would overflow. */
	if (tsc_khz >= 8000 && !check_tsc_unstable())
		return mul_u64_u32_div(BIT_ULL(MESHCLOCK_PERIOD_SHIFT), NSEC_PER_MSEC, tsc_khz);
#endif
	return 0;
}

/* An eighth is far more than any oscillator's error, and less than a mix-up of units. */
static bool period_plausible(u64 period, u64 known)
{
	return period >= known - known / 8 && period <= known + known / 8;
}

static bool anchor_plausible(u64 anchor, u64 now, u64 known)
{
	bool ahead = (s64)(now - anchor) < 0;
	u64 limit = ahead ? MAX_ANCHOR_LEAD_NS : MAX_ANCHOR_AGE_NS;
	u64 cycles = ahead ? anchor - now : now - anchor;

	return cycles <= mul_u64_u64_div_u64(limit, BIT_ULL(MESHCLOCK_PERIOD_SHIFT), known);
}

static bool update_plausible(const struct meshclock_update *update)
{
	u64 known;

	if (!meshclock_update_valid(update))
		return false;
	if (update->status == MESHCLOCK_UNSYNCHRONIZED)
		return true;

	known = known_period(update->counter);
	return known && period_plausible(update->period, known) &&
	       period_plausible(update->nominal_period, known) &&
	       anchor_plausible(update->anchor, read_counter(update->counter), known);
}

static struct meshclock_formula *slot_for(struct meshclock_page *block, u32 sequence)
{
	return &block->slots[(sequence >> 1) & 1];
}

static void write_formula(const struct meshclock_update *update)
{
	bool fleet = update->flags & MESHCLOCK_UPDATE_FLEET;
	struct meshclock_page *block = fleet ? fleet_block : meshclock_page;
	u32 sequence = block->sequence;

	lockdep_assert_held(&write_lock);
	WRITE_ONCE(block->sequence, sequence + 1);
	/*
	 * Readers must see the odd value before the counter is read, or one
	 * could apply the old formula beyond the new anchor.
	 */
	smp_mb();
	meshclock_formula_next(slot_for(block, sequence + 2), slot_for(block, sequence), update,
			       read_counter(update->counter));
	/* Pairs with read_begin(). */
	smp_store_release(&block->sequence, sequence + 2);
}

static void withdraw_block(struct meshclock_page *block, u32 flags)
{
	const struct meshclock_formula *formula = slot_for(block, block->sequence);
	const struct meshclock_update none = {
		.flags = flags,
		.status = MESHCLOCK_UNSYNCHRONIZED,
		.counter = formula->counter,
	};

	if (formula->status != MESHCLOCK_UNSYNCHRONIZED)
		write_formula(&none);
}

static void withdraw_time(void)
{
	stale = true;
	withdraw_block(meshclock_page, 0);
	withdraw_block(fleet_block, MESHCLOCK_UPDATE_FLEET);
}

int meshclock_apply(const struct meshclock_update *update)
{
	bool plausible = update_plausible(update);
	unsigned long flags;
	int err = 0;

	raw_spin_lock_irqsave(&write_lock, flags);
	if (stale)
		err = -ESTALE;
	else if (!plausible)
		err = -EINVAL;
	else
		write_formula(update);
	raw_spin_unlock_irqrestore(&write_lock, flags);

	return err;
}

/* The writer has forgotten whatever it measured before now. */
void meshclock_start_afresh(void)
{
	unsigned long flags;

	raw_spin_lock_irqsave(&write_lock, flags);
	stale = asleep;
	raw_spin_unlock_irqrestore(&write_lock, flags);
}

void meshclock_set_asleep(bool now_asleep)
{
	unsigned long flags;

	raw_spin_lock_irqsave(&write_lock, flags);
	asleep = now_asleep;
	withdraw_time();
	raw_spin_unlock_irqrestore(&write_lock, flags);
}

static bool runs_on_tsc(struct meshclock_page *block)
{
	const struct meshclock_formula *formula = slot_for(block, block->sequence);

	return formula->status != MESHCLOCK_UNSYNCHRONIZED &&
	       formula->counter == MESHCLOCK_COUNTER_TSC;
}

/* Withdraws a time that runs on an unstable TSC. Returns whether one still runs on the TSC. */
bool meshclock_check_tsc(void)
{
	unsigned long flags;
	bool in_use;

	raw_spin_lock_irqsave(&write_lock, flags);
	in_use = runs_on_tsc(meshclock_page) || runs_on_tsc(fleet_block);
	if (in_use && !known_period(MESHCLOCK_COUNTER_TSC)) {
		withdraw_time();
		in_use = false;
	}
	raw_spin_unlock_irqrestore(&write_lock, flags);

	return in_use;
}

static u32 read_begin(struct meshclock_page *block, struct meshclock_formula *formula)
{
	u32 sequence;

	/* Pairs with the release in write_formula(). */
	sequence = smp_cond_load_acquire(&block->sequence, !(VAL & 1));
	/* read_retry() rejects a torn copy. */
	*formula = data_race(*slot_for(block, sequence));
	return sequence;
}

static bool read_retry(struct meshclock_page *block, u32 sequence)
{
	/* Pairs with the full barrier in write_formula(). */
	smp_rmb();
	return READ_ONCE(block->sequence) != sequence;
}

static int read_block(struct meshclock_page *block, struct meshclock_reading *reading,
		      struct ptp_system_timestamp *sts)
{
	u32 sequence;

	do {
		sequence = read_begin(block, &reading->formula);
		ptp_read_system_prets(sts);
		reading->counter = read_counter(reading->formula.counter);
		ptp_read_system_postts(sts);
	} while (read_retry(block, sequence));

	return meshclock_holds_at(&reading->formula, reading->counter) ? 0 : -ENODATA;
}

/**
 * meshclock_read() - read the formula and its counter
 * @reading: filled in, even on failure
 * @sts: if not NULL, receives the system time on either side of the counter
 *
 * Return: 0, or -ENODATA if the formula has no time to give.
 */
int meshclock_read(struct meshclock_reading *reading, struct ptp_system_timestamp *sts)
{
	return read_block(meshclock_page, reading, sts);
}

/* The same for fleet time. */
int meshclock_read_fleet(struct meshclock_reading *reading)
{
	return read_block(fleet_block, reading, NULL);
}

/**
 * meshclock_read_snapshot() - read this clock and the system's from one counter value
 * @reading: as for meshclock_read()
 * @snapshot: receives the system's clocks at that very instant
 *
 * Return: 0, -ENODATA if the formula has no time to give, or -EOPNOTSUPP if it
 * runs on the TSC and the system's clocks do not.
 */
int meshclock_read_snapshot(struct meshclock_reading *reading,
			    struct meshclock_snapshot *snapshot)
{
	struct meshclock_formula *formula = &reading->formula;
	u64 before, after;
	u32 sequence;

	do {
		sequence = read_begin(meshclock_page, formula);
		before = read_counter(formula->counter);
		*snapshot = meshclock_take_snapshot();
		after = read_counter(formula->counter);
	} while (read_retry(meshclock_page, sequence));

	if (!meshclock_holds_at(formula, before))
		return -ENODATA;

	if (formula->counter == MESHCLOCK_COUNTER_TSC)
		reading->counter = snapshot->cycles;
	else
		reading->counter = ktime_to_ns(snapshot->raw);

	/* Older kernels do not name the snapshot's clocksource, but only ours falls in between. */
	return reading->counter - before <= after - before ? 0 : -EOPNOTSUPP;
}

int __init meshclock_clock_init(void)
{
	meshclock_page = (struct meshclock_page *)get_zeroed_page(GFP_KERNEL);
	if (!meshclock_page)
		return -ENOMEM;

	meshclock_page->magic = MESHCLOCK_PAGE_MAGIC;
	meshclock_page->version = MESHCLOCK_PAGE_VERSION;
	fleet_block = (void *)meshclock_page + MESHCLOCK_FLEET_OFFSET;
	*fleet_block = *meshclock_page;
	return 0;
}

void meshclock_clock_exit(void)
{
	free_page((unsigned long)meshclock_page);
}
