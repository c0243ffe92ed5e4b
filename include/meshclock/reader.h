/* SPDX-License-Identifier: MIT OR GPL-2.0 */
/*
 * The reader's side of the page's protocol, inline. Applications include <meshclock/meshclock.h>.
 */
#ifndef MESHCLOCK_READER_H
#define MESHCLOCK_READER_H

#include <errno.h>
#include <meshclock/formula.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Nanoseconds since 1970: UTC, unless TAI or fleet time was asked for. */
struct meshclock_time {
	int64_t time_ns;     /* the best estimate */
	int64_t earliest_ns; /* true time is not before this */
	int64_t latest_ns;   /* nor after this */
	enum meshclock_status status;
};

struct meshclock_reader {
	const struct meshclock_page *page; /* the module's, or else the same as `file` */
	const struct meshclock_page *file; /* the run folder's */
	const void *watched;		   /* 8 bytes of the file */
	uint64_t expected;		   /* what they hold while `page` is worth a shortcut */
	uint8_t boot_id[16];		   /* what the file holds when its counter is this boot's */
	const __u64 *disruption_marker;	   /* VMClock's, or NULL */
};

/* CLOCK_MONOTONIC_RAW in nanoseconds, which strict C99 could not otherwise read. */
uint64_t meshclock_monotonic_raw(void);

/*
 * Whether the machine has been migrated since the page was written. The reader must have a marker.
 * It is in the library so that a program cannot start with one whose reader lacks that field.
 */
int meshclock_is_disrupted(const struct meshclock_reader *reader);

/* A write takes well under a microsecond. This many spins outlast an interrupt in the writer. */
#define MESHCLOCK_MAX_SPINS 16384U
/* The module cannot die in a write, but its virtual CPU may be paused. This is seconds. */
#define MESHCLOCK_MAX_MODULE_SPINS (1U << 28)

/* Reads the counter no sooner than the loads that precede the call. */
static inline uint64_t meshclock_read_counter(uint32_t counter)
{
#ifdef __x86_64__
	if (counter == MESHCLOCK_COUNTER_TSC) {
		uint32_t low, high;

		__asm__ __volatile__("lfence; rdtsc" : "=a"(low), "=d"(high) : : "memory");
		return (uint64_t)high << 32 | low;
	}
#elif defined(__aarch64__)
	if (counter == MESHCLOCK_COUNTER_CNTVCT) {
		uint64_t cycles;

		__asm__ __volatile__("isb; mrs %0, cntvct_el0" : "=r"(cycles) : : "memory");
		return cycles;
	}
#endif
	(void)counter;
	return meshclock_monotonic_raw();
}

/* Returns the slot in force, once no write is under way or the writer seems to have died. */
static inline const struct meshclock_formula *
meshclock_read_begin(const struct meshclock_page *page, uint32_t *sequence)
{
	unsigned int limit = page->ptp_index < 0 ? MESHCLOCK_MAX_SPINS : MESHCLOCK_MAX_MODULE_SPINS;
	unsigned int spins = 0;

	*sequence = __atomic_load_n(&page->sequence, __ATOMIC_ACQUIRE);
	while ((*sequence & 1) && spins < limit) {
		uint32_t before = *sequence;

#ifdef __x86_64__
		__builtin_ia32_pause();
#elif defined(__aarch64__)
		__asm__ __volatile__("isb"); /* it waits, where `yield` mostly does nothing */
#endif
		*sequence = __atomic_load_n(&page->sequence, __ATOMIC_ACQUIRE);
		spins = *sequence == before ? spins + 1 : 0;
	}
	return &page->slots[(*sequence >> 1) & 1];
}

/*
 * Whether a write overlapped the read. No memory fence orders a counter reading, so the load's
 * address is made to depend on it, which costs less than a second lfence.
 */
static inline int meshclock_read_retry(const struct meshclock_page *page, uint32_t sequence,
				       uint64_t counter)
{
	uint64_t copy = counter;

	__asm__ __volatile__("" : "+r"(copy));
	__atomic_thread_fence(__ATOMIC_ACQUIRE);
	return __atomic_load_n(&page->sequence + (copy ^ counter), __ATOMIC_RELAXED) != sequence;
}

/* The block that starts `offset` bytes into a page. */
static inline const struct meshclock_page *meshclock_block(const struct meshclock_page *page,
							   size_t offset)
{
	return (const struct meshclock_page *)(const void *)((const char *)page + offset);
}

/* The reader of one block. An `offset` of 0 means UTC, wherever it is. */
static inline struct meshclock_reader meshclock_block_reader(const struct meshclock_reader *whole,
							     size_t offset)
{
	struct meshclock_reader reader = *whole;

	if (!offset &&
	    (__atomic_load_n(&whole->file->flags, __ATOMIC_ACQUIRE) & MESHCLOCK_PAGE_CNTVCT))
		offset = MESHCLOCK_CNTVCT_OFFSET;
	reader.page = meshclock_block(whole->page, offset);
	reader.file = meshclock_block(whole->file, offset);
	return reader;
}

/* The page that the agent feeds. A restart may have left the module. */
static inline const struct meshclock_page *meshclock_page_of(const struct meshclock_reader *reader)
{
	return __atomic_load_n(&reader->file->in_module, __ATOMIC_ACQUIRE) ? reader->page
									   : reader->file;
}

static inline int meshclock_has_time(const struct meshclock_reader *reader,
				     const struct meshclock_formula *f, uint64_t counter)
{
	return !__builtin_memcmp(reader->file->boot_id, reader->boot_id, sizeof(reader->boot_id)) &&
	       (f->counter == MESHCLOCK_CPU_COUNTER ||
		f->counter == MESHCLOCK_COUNTER_MONOTONIC_RAW) &&
	       meshclock_holds_at(f, counter) &&
	       !(reader->disruption_marker && meshclock_is_disrupted(reader));
}

static inline int meshclock_no_time(struct meshclock_time *now, int error)
{
	now->time_ns = 0;
	now->earliest_ns = INT64_MIN;
	now->latest_ns = INT64_MAX;
	now->status = MESHCLOCK_UNSYNCHRONIZED;
	return -error;
}

static inline int meshclock_evaluate(const struct meshclock_formula *f, uint64_t counter, int tai,
				     struct meshclock_time *now)
{
	int64_t ns = meshclock_time_at(f, counter);

	if (tai) {
		int64_t offset = f->tai_offset * MESHCLOCK_SECOND_NS;
		int64_t earliest = meshclock_uniform_earliest_at(f, counter);
		int64_t latest = meshclock_uniform_latest_at(f, counter);

		if (ns >= f->tai_until_ns)
			return meshclock_no_time(now, ENOTSUP);
		ns = meshclock_uniform_at(f, counter);
		now->time_ns = ns + offset;
		now->earliest_ns = (earliest < ns ? earliest : ns) + offset;
		now->latest_ns = (latest > ns ? latest : ns) + offset;
	} else {
		now->time_ns = ns;
		now->earliest_ns = meshclock_earliest_at(f, counter, ns);
		now->latest_ns = meshclock_latest_at(f, counter, ns);
	}
	now->status = meshclock_status_at(f, counter);
	return 0;
}

/* Only x86-64 has the shortcut. Elsewhere every read takes the general path. */
#ifdef __x86_64__
#define MESHCLOCK_GENERAL_PATH __attribute__((noinline, unused, cold))
#else
#define MESHCLOCK_GENERAL_PATH __attribute__((noinline, unused))
#endif

/* Reads any formula, in any state of the page. Out of line, so that callers stay small. */
static MESHCLOCK_GENERAL_PATH int meshclock_read_block(const struct meshclock_reader *whole,
						       size_t offset, int tai,
						       struct meshclock_time *now,
						       uint64_t *fleet_id)
{
	const struct meshclock_reader reader = meshclock_block_reader(whole, offset);
	const struct meshclock_page *page = meshclock_page_of(&reader);
	uint32_t sequence;
	uint64_t counter;
	int result;

	do {
		const struct meshclock_formula *f = meshclock_read_begin(page, &sequence);

		counter = meshclock_read_counter(f->counter);
		result = meshclock_has_time(&reader, f, counter)
				 ? meshclock_evaluate(f, counter, tai, now)
				 : meshclock_no_time(now, ENODATA);
		if (fleet_id)
			*fleet_id = result ? 0 : f->fleet_id;
	} while (meshclock_read_retry(page, sequence, counter));
	return result;
}

static inline int meshclock_read_formula(const struct meshclock_reader *reader, int tai,
					 struct meshclock_time *now)
{
	return meshclock_read_block(reader, 0, tai, now, NULL);
}

/* The counter comes in the two halves that rdtsc gives. */
static inline __attribute__((always_inline)) int64_t
meshclock_line_at(const struct meshclock_line *line, uint64_t high, uint64_t low)
{
	uint64_t cycles = low + line->origin;
	int64_t ns;

	__asm__("" : "+r"(cycles)); /* adds beside the upper half's shift, not after it */
	ns = (int64_t)(((meshclock_u128)(cycles + high) * line->rate) >> 64);
	__asm__ __volatile__("" : "+r"(ns)); /* multiplies before the tests that follow */
	return ns;
}

#define MESHCLOCK_UNLIKELY(condition) __builtin_expect(!!(condition), 0)

/* Returns 0 where the formula has no shortcut for this counter reading. */
static inline __attribute__((always_inline)) int
meshclock_evaluate_shortcut(const struct meshclock_formula *f, uint64_t high, uint64_t low,
			    struct meshclock_time *now)
{
	const struct meshclock_shortcut *s = &f->shortcut;
	uint64_t counter = high + low;

	now->time_ns = meshclock_line_at(&s->time, high, low);
	now->earliest_ns = meshclock_line_at(&s->earliest, high, low);
	now->latest_ns = meshclock_line_at(&s->latest, high, low);
	now->status = MESHCLOCK_SYNCHRONIZED;
	if (MESHCLOCK_UNLIKELY(counter - s->start >= s->usual_cycles)) {
		if (counter - f->anchor < s->slew_cycles)
			now->time_ns =
				f->time_ns + meshclock_scale(counter - f->anchor, f->slew_period);
		else if (counter - s->start >= s->cycles)
			return 0;
		now->status = meshclock_status_at(f, counter);
	}
	return 1;
}

/*
 * The same reading as meshclock_read_block() gives, by the shortcut. Returns 0 if there is none.
 *
 * The fence holds the TSC back until the caller's earlier loads are done. The page's loads need no
 * such order: a formula that is too new for the reading is anchored after it, so no shortcut holds
 * it. Each instruction here shows in `make bench-host`, and those before the fence most of all.
 */
static inline __attribute__((always_inline)) int
meshclock_read_block_shortcut(const struct meshclock_reader *reader, size_t offset,
			      struct meshclock_time *now, uint64_t *fleet_id)
{
#ifdef __x86_64__
	const struct meshclock_page *page;
	const struct meshclock_formula *f;
	uint64_t low, high;
	uint32_t sequence;

	__asm__ __volatile__("lfence; rdtsc" : "=a"(low), "=d"(high) : : "memory");
	page = meshclock_block(reader->page, offset);
	sequence = __atomic_load_n(&page->sequence, __ATOMIC_ACQUIRE) & ~1U;
	f = (const struct meshclock_formula *)(const void *)((const char *)page->slots +
							     (sequence & 2) * (sizeof(*f) / 2));
	/* A writer clears another boot's formula before it changes the id. */
	if (MESHCLOCK_UNLIKELY(
		    __builtin_memcmp((const char *)reader->watched + offset, &reader->expected, 8)))
		return 0;
	if (reader->disruption_marker &&
	    MESHCLOCK_UNLIKELY(*reader->disruption_marker != reader->file->disruption_marker))
		return 0;
	if (!meshclock_evaluate_shortcut(f, high << 32, low, now))
		return 0;
	if (fleet_id)
		*fleet_id = f->fleet_id;

	/* As in meshclock_read_retry(): the upper half of `low` is zero. An odd value fails too. */
	__atomic_thread_fence(__ATOMIC_ACQUIRE);
	return __atomic_load_n(&page->sequence + (low >> 32), __ATOMIC_RELAXED) == sequence;
#else
	(void)reader;
	(void)offset;
	(void)now;
	(void)fleet_id;
	return 0;
#endif
}

static inline int meshclock_read_shortcut(const struct meshclock_reader *reader,
					  struct meshclock_time *now)
{
	return meshclock_read_block_shortcut(reader, 0, now, NULL);
}

static inline __attribute__((always_inline)) int
meshclock_read_either(const struct meshclock_reader *reader, size_t offset,
		      struct meshclock_time *now, uint64_t *fleet_id)
{
	/* A second variable, so that the first can stay in registers. */
	struct meshclock_time quick, general;
	int result;

	if (!MESHCLOCK_UNLIKELY(!meshclock_read_block_shortcut(reader, offset, &quick, fleet_id))) {
		*now = quick;
		return 0;
	}
	result = meshclock_read_block(reader, offset, 0, &general, fleet_id);
	*now = general;
	return result;
}

static inline __attribute__((always_inline)) int
meshclock_read_time(const struct meshclock_reader *reader, struct meshclock_time *now)
{
	return meshclock_read_either(reader, 0, now, NULL);
}

static inline int meshclock_read_difference(const struct meshclock_reader *whole, int64_t *ns)
{
	const struct meshclock_reader reader = meshclock_block_reader(whole, 0);
	const struct meshclock_page *page = meshclock_page_of(&reader);
	uint32_t sequence;
	uint64_t counter;
	int has_time;

	do {
		const struct meshclock_formula *f = meshclock_read_begin(page, &sequence);

		counter = meshclock_read_counter(f->counter);
		has_time = meshclock_has_time(&reader, f, counter);
		*ns = has_time ? meshclock_difference_at(f, counter) : 0;
	} while (meshclock_read_retry(page, sequence, counter));
	return has_time ? 0 : -ENODATA;
}

#ifdef __cplusplus
}
#endif

#endif /* MESHCLOCK_READER_H */
