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

#include "compat.h"
#include "counter.h"
#include "internal.h"

/*
 * An anchor is a reading that the agent has already taken. The lead allows for
 * skew between CPUs, and the age for an agent that was stopped for a while.
 */
#define MAX_ANCHOR_LEAD_NS	NSEC_PER_MSEC
#define MAX_ANCHOR_AGE_NS	(3600ULL * NSEC_PER_SEC)

static_assert(sizeof(struct meshclock_page) <= MESHCLOCK_FLEET_OFFSET);
static_assert(MESHCLOCK_CNTVCT_OFFSET + MESHCLOCK_FLEET_OFFSET <= MESHCLOCK_PAGE_SIZE);

struct meshclock_page *meshclock_page;

/* The blocks of that page. */
enum block { FIRST, FLEET, CNTVCT, BLOCKS };
static struct meshclock_page *blocks[BLOCKS];

/* Raw, and held with interrupts off: readers spin while the sequence is odd. */
static DEFINE_RAW_SPINLOCK(write_lock);
/* These are under write_lock. While stale, what the writer has measured is void. */
static bool asleep;
static bool stale;
static bool writer_uses_cntvct;

static u64 read_counter(u32 kind)
{
	return kind == MESHCLOCK_CPU_COUNTER ? meshclock_cpu_cycles() : ktime_get_raw_ns();
}

/* The period that the kernel believes the counter to have, or 0 if it is unusable. */
static u64 known_period(u32 kind)
{
	u32 khz = meshclock_cpu_khz();

	if (kind == MESHCLOCK_COUNTER_MONOTONIC_RAW)
		return BIT_ULL(MESHCLOCK_PERIOD_SHIFT);
	/* A slower counter's period would overflow. */
	if (kind != MESHCLOCK_CPU_COUNTER || khz < 8000)
		return 0;
	return mul_u64_u32_div(BIT_ULL(MESHCLOCK_PERIOD_SHIFT), NSEC_PER_MSEC, khz);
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

static void write_formula(struct meshclock_page *block, const struct meshclock_update *update)
{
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

static void write_update(const struct meshclock_update *update)
{
	bool cntvct = update->counter == MESHCLOCK_COUNTER_CNTVCT;
	u32 flags = meshclock_page->flags & ~MESHCLOCK_PAGE_CNTVCT;

	if (update->flags & MESHCLOCK_UPDATE_FLEET) {
		write_formula(blocks[FLEET], update);
		return;
	}

	write_formula(blocks[cntvct ? CNTVCT : FIRST], update);
	writer_uses_cntvct |= cntvct;
	/* Pairs with utc_block(). */
	smp_store_release(&meshclock_page->flags,
			  writer_uses_cntvct ? flags | MESHCLOCK_PAGE_CNTVCT : flags);
}

static struct meshclock_page *utc_block(void)
{
	/* Pairs with write_update(). */
	u32 flags = smp_load_acquire(&meshclock_page->flags);

	return blocks[flags & MESHCLOCK_PAGE_CNTVCT ? CNTVCT : FIRST];
}

static void withdraw_time(void)
{
	int i;

	stale = true;
	for (i = 0; i < BLOCKS; i++) {
		const struct meshclock_formula *formula = slot_for(blocks[i], blocks[i]->sequence);
		const struct meshclock_update none = {
			.status = MESHCLOCK_UNSYNCHRONIZED,
			.counter = formula->counter,
		};

		if (formula->status != MESHCLOCK_UNSYNCHRONIZED)
			write_formula(blocks[i], &none);
	}
}

static void note_migration(void)
{
	u64 marker = meshclock_disruption_marker();
	int i;

	if (marker == meshclock_page->disruption_marker)
		return;

	withdraw_time();
	/* A reader that sees the new marker must not go on to trust the old formula. */
	smp_wmb();
	for (i = 0; i < BLOCKS; i++)
		WRITE_ONCE(blocks[i]->disruption_marker, marker);
}

int meshclock_apply(const struct meshclock_update *update)
{
	bool plausible = update_plausible(update);
	unsigned long flags;
	int err = 0;

	raw_spin_lock_irqsave(&write_lock, flags);
	note_migration();
	if (stale)
		err = -ESTALE;
	else if (!plausible)
		err = -EINVAL;
	else
		write_update(update);
	raw_spin_unlock_irqrestore(&write_lock, flags);

	return err;
}

/* The writer has forgotten whatever it measured before now. */
void meshclock_start_afresh(void)
{
	unsigned long flags;

	raw_spin_lock_irqsave(&write_lock, flags);
	note_migration();
	stale = asleep;
	writer_uses_cntvct = false;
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

/* Withdraws a time whose counter has failed. Returns whether any time is left. */
bool meshclock_check_counter(void)
{
	bool in_use = false;
	unsigned long flags;
	int i;

	raw_spin_lock_irqsave(&write_lock, flags);
	note_migration();
	for (i = 0; i < BLOCKS; i++) {
		const struct meshclock_formula *formula = slot_for(blocks[i], blocks[i]->sequence);

		if (formula->status == MESHCLOCK_UNSYNCHRONIZED)
			continue;
		in_use = known_period(formula->counter);
		if (!in_use)
			withdraw_time();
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

/* Call it after reading the counter, which a migration may have come just before. */
static bool has_time(struct meshclock_page *block, const struct meshclock_formula *formula,
		     u64 counter)
{
	return meshclock_holds_at(formula, counter) &&
	       meshclock_disruption_marker() == READ_ONCE(block->disruption_marker);
}

/*
 * For a reading of the processor's counter. The slot in force is never written,
 * so this need not wait for a writer, which it may have interrupted.
 */
bool meshclock_has_time_at(u64 cycles)
{
	struct meshclock_page *block = utc_block();
	/* Pairs with the release in write_formula(). */
	const struct meshclock_formula *formula =
		slot_for(block, smp_load_acquire(&block->sequence));

	return data_race(formula->counter == MESHCLOCK_CPU_COUNTER &&
			 has_time(block, formula, cycles));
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
	bool valid;

	do {
		sequence = read_begin(block, &reading->formula);
		ptp_read_system_prets(sts);
		reading->counter = read_counter(reading->formula.counter);
		ptp_read_system_postts(sts);
		valid = has_time(block, &reading->formula, reading->counter);
	} while (read_retry(block, sequence));

	if (valid)
		return 0;
	reading->formula.status = MESHCLOCK_UNSYNCHRONIZED;
	return -ENODATA;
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
	return read_block(utc_block(), reading, sts);
}

/* The same for fleet time. */
int meshclock_read_fleet(struct meshclock_reading *reading)
{
	return read_block(blocks[FLEET], reading, NULL);
}

/**
 * meshclock_read_snapshot() - read this clock and the system's from one counter value
 * @reading: as for meshclock_read()
 * @snapshot: receives the system's clocks at that very instant
 *
 * Return: 0, -ENODATA if the formula has no time to give, or -EOPNOTSUPP if it
 * runs on the CPU's counter and the system's clocks do not.
 */
int meshclock_read_snapshot(struct meshclock_reading *reading,
			    struct meshclock_snapshot *snapshot)
{
	struct meshclock_formula *formula = &reading->formula;
	struct meshclock_page *block = utc_block();
	u64 before, after;
	u32 sequence;
	bool valid;

	do {
		sequence = read_begin(block, formula);
		before = read_counter(formula->counter);
		*snapshot = meshclock_take_snapshot();
		after = read_counter(formula->counter);
		valid = has_time(block, formula, before);
	} while (read_retry(block, sequence));

	if (!valid)
		return -ENODATA;

	if (formula->counter == MESHCLOCK_CPU_COUNTER)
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
	meshclock_page->flags = meshclock_vmclock_init() ? MESHCLOCK_PAGE_VMCLOCK : 0;
	meshclock_page->disruption_marker = meshclock_disruption_marker();

	blocks[FIRST] = meshclock_page;
	blocks[FLEET] = (void *)meshclock_page + MESHCLOCK_FLEET_OFFSET;
	blocks[CNTVCT] = (void *)meshclock_page + MESHCLOCK_CNTVCT_OFFSET;
	*blocks[FLEET] = *meshclock_page;
	*blocks[CNTVCT] = *meshclock_page;
	return 0;
}

void meshclock_clock_exit(void)
{
	meshclock_vmclock_exit();
	free_page((unsigned long)meshclock_page);
}
