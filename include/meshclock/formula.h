/* SPDX-License-Identifier: MIT OR GPL-2.0 */
/*
 * The arithmetic of the published clock. The module, the agent and the library all use this one
 * copy, so it has no floating point, and no division that the kernel would need a library for.
 */
#ifndef MESHCLOCK_FORMULA_H
#define MESHCLOCK_FORMULA_H

#include <meshclock/page.h>

/*
 * What meshclock_update_valid() admits. Times end in 2116 and periods at 128 ns, which leaves
 * more than a century of headroom in every sum below.
 */
#define MESHCLOCK_MAX_TIME_NS (1LL << 62)
#define MESHCLOCK_MIN_PERIOD (1ULL << (MESHCLOCK_PERIOD_SHIFT - 6))
#define MESHCLOCK_MAX_PERIOD (1ULL << (MESHCLOCK_PERIOD_SHIFT + 7))
#define MESHCLOCK_MAX_SLEW_SHIFT 62U
#define MESHCLOCK_MAX_TAI_OFFSET 1000

/* Shortcuts end this many cycles after the anchor: over half a year at 4 GHz. */
#define MESHCLOCK_SHORTCUT_END (1ULL << 56)

#define MESHCLOCK_MAX_SKEW_CYCLES (1LL << 22)
#define MESHCLOCK_SECOND_NS 1000000000LL

__extension__ typedef unsigned __int128 meshclock_u128;

/* The length of `cycles` in nanoseconds, rounded down. */
static inline __s64 meshclock_scale(__u64 cycles, __u64 period)
{
	return (__s64)(((meshclock_u128)cycles * period) >> MESHCLOCK_PERIOD_SHIFT);
}

/* `ns` moved by `elapsed` cycles, at one period going forward and another going back. */
static inline __s64 meshclock_project(__s64 ns, __s64 elapsed, __u64 forward, __u64 back)
{
	if (elapsed < 0)
		return ns - meshclock_scale(-(__u64)elapsed, back);
	return ns + meshclock_scale((__u64)elapsed, forward);
}

/* The periods by which the ends of a fleet time's bound advance, once it is no longer fresh. */
static inline __u64 meshclock_fleet_min_period(__u64 nominal)
{
	return nominal - (nominal >> MESHCLOCK_FLEET_DRIFT_SHIFT);
}

static inline __u64 meshclock_fleet_max_period(__u64 nominal)
{
	return nominal + (nominal >> MESHCLOCK_FLEET_DRIFT_SHIFT);
}

/* How many of `elapsed` cycles those periods apply to. For UTC it is none. */
static inline __s64 meshclock_stale_cycles(__u64 fleet_id, __s64 elapsed, __u64 fresh_cycles)
{
	return fleet_id && elapsed > (__s64)fresh_cycles ? elapsed - (__s64)fresh_cycles : 0;
}

/* Where the line that follows the slew crosses the anchor. It starts where the slew ends. */
static inline __s64 meshclock_steady_origin(const struct meshclock_formula *f)
{
	return f->time_ns + (meshclock_scale(f->slew_cycles, f->slew_period) -
			     meshclock_scale(f->slew_cycles, f->period));
}

/* The formula's own time, which takes no notice of its leap second. */
static inline __s64 meshclock_uniform_at(const struct meshclock_formula *f, __u64 counter)
{
	__s64 elapsed = (__s64)(counter - f->anchor);
	meshclock_u128 sum;

	if (elapsed < (__s64)f->slew_cycles)
		return meshclock_project(f->time_ns, elapsed, f->slew_period, f->period);
	sum = (meshclock_u128)(__u64)elapsed * f->period + f->time_fraction;
	return meshclock_steady_origin(f) + (__s64)(sum >> MESHCLOCK_PERIOD_SHIFT);
}

static inline __s64 meshclock_uniform_earliest_at(const struct meshclock_formula *f, __u64 counter)
{
	__s64 elapsed = (__s64)(counter - f->anchor);
	__s64 stale = meshclock_stale_cycles(f->fleet_id, elapsed, f->fresh_cycles);

	return meshclock_project(f->earliest_ns, elapsed - stale, f->min_period, f->max_period) +
	       meshclock_scale((__u64)stale, meshclock_fleet_min_period(f->nominal_period));
}

/* One nanosecond covers the rounding. */
static inline __s64 meshclock_uniform_latest_at(const struct meshclock_formula *f, __u64 counter)
{
	__s64 elapsed = (__s64)(counter - f->anchor);
	__s64 stale = meshclock_stale_cycles(f->fleet_id, elapsed, f->fresh_cycles);

	return meshclock_project(f->latest_ns + 1, elapsed - stale, f->max_period, f->min_period) +
	       meshclock_scale((__u64)stale, meshclock_fleet_max_period(f->nominal_period));
}

/* UTC for a uniform time. Through an inserted second it stays on the day's last nanosecond. */
static inline __s64 meshclock_utc_of(__s64 ns, __s32 leap, __s64 leap_ns)
{
	if (leap > 0 && ns >= leap_ns)
		return ns - MESHCLOCK_SECOND_NS < leap_ns ? leap_ns - 1 : ns - MESHCLOCK_SECOND_NS;
	if (leap < 0 && ns >= leap_ns - MESHCLOCK_SECOND_NS)
		return ns + MESHCLOCK_SECOND_NS;
	return ns;
}

/* The absolute clock. It never decreases. */
static inline __s64 meshclock_time_at(const struct meshclock_formula *f, __u64 counter)
{
	return meshclock_utc_of(meshclock_uniform_at(f, counter), f->leap, f->leap_ns);
}

/*
 * The bound's lower end, widened to include `time_ns`, the clock's own reading. While true time
 * may be in an inserted second, it also covers a clock that repeats 23:59:59, as the kernel's does.
 */
static inline __s64 meshclock_earliest_at(const struct meshclock_formula *f, __u64 counter,
					  __s64 time_ns)
{
	__s64 ns = meshclock_uniform_earliest_at(f, counter);

	if (f->leap <= 0)
		ns = meshclock_utc_of(ns, f->leap, f->leap_ns);
	else if (ns >= f->leap_ns)
		ns -= MESHCLOCK_SECOND_NS;
	else if (ns > f->leap_ns - MESHCLOCK_SECOND_NS &&
		 meshclock_uniform_latest_at(f, counter) >= f->leap_ns)
		ns = f->leap_ns - MESHCLOCK_SECOND_NS;
	return ns < time_ns ? ns : time_ns;
}

/* The bound's upper end, widened to include `time_ns`. */
static inline __s64 meshclock_latest_at(const struct meshclock_formula *f, __u64 counter,
					__s64 time_ns)
{
	__s64 ns = meshclock_utc_of(meshclock_uniform_latest_at(f, counter), f->leap, f->leap_ns);

	return ns > time_ns ? ns : time_ns;
}

/*
 * Whether the formula gives a time for a counter reading taken after it was published. A reading
 * from before the anchor, by more than CPUs ever differ, shows that the counter has been reset.
 */
static inline int meshclock_holds_at(const struct meshclock_formula *f, __u64 counter)
{
	return f->status != MESHCLOCK_UNSYNCHRONIZED &&
	       (__s64)(counter - f->anchor) > -MESHCLOCK_MAX_SKEW_CYCLES;
}

static inline enum meshclock_status meshclock_status_at(const struct meshclock_formula *f,
							__u64 counter)
{
	if (f->status == MESHCLOCK_SYNCHRONIZED &&
	    (__s64)(counter - f->anchor) > (__s64)f->fresh_cycles)
		return MESHCLOCK_HOLDOVER;
	return (enum meshclock_status)f->status;
}

/* The difference clock: the estimated rate with no offset correction, from an arbitrary origin. */
static inline __s64 meshclock_difference_at(const struct meshclock_formula *f, __u64 counter)
{
	__s64 elapsed = (__s64)(counter - f->anchor);
	meshclock_u128 sum;

	if (elapsed < 0)
		return f->difference_ns - meshclock_scale(-(__u64)elapsed, f->period);
	sum = (meshclock_u128)(__u64)elapsed * f->period + f->difference_fraction;
	return f->difference_ns + (__s64)(sum >> MESHCLOCK_PERIOD_SHIFT);
}

/* Whether every field is in range. An update that has no time needs only its enums right. */
static inline int meshclock_update_valid(const struct meshclock_update *u)
{
	unsigned int i;

	for (i = 0; i < sizeof(u->reserved) / sizeof(u->reserved[0]); i++)
		if (u->reserved[i])
			return 0;
	if (u->version != MESHCLOCK_PAGE_VERSION ||
	    (u->flags & ~(MESHCLOCK_UPDATE_STEP | MESHCLOCK_UPDATE_FLEET)) ||
	    (u->fleet_id && !(u->flags & MESHCLOCK_UPDATE_FLEET)) ||
	    u->status > MESHCLOCK_HOLDOVER || u->stamps > MESHCLOCK_STAMPS_HARDWARE ||
	    u->counter < MESHCLOCK_COUNTER_TSC || u->counter > MESHCLOCK_COUNTER_CNTVCT)
		return 0;
	if (u->status == MESHCLOCK_UNSYNCHRONIZED)
		return 1;
	if ((u->flags & MESHCLOCK_UPDATE_FLEET) && (!u->fleet_id || u->leap))
		return 0;
	return u->time_ns >= 0 && u->earliest_ns > -MESHCLOCK_MAX_TIME_NS &&
	       u->earliest_ns <= u->time_ns && u->time_ns <= u->latest_ns &&
	       u->latest_ns < MESHCLOCK_MAX_TIME_NS && u->min_period >= MESHCLOCK_MIN_PERIOD &&
	       u->min_period <= u->period && u->period <= u->max_period &&
	       u->max_period < MESHCLOCK_MAX_PERIOD && u->nominal_period >= MESHCLOCK_MIN_PERIOD &&
	       u->nominal_period < MESHCLOCK_MAX_PERIOD && (__s64)u->fresh_cycles >= 0 &&
	       u->estimated_error_ns < (__u64)MESHCLOCK_MAX_TIME_NS &&
	       u->slew_shift <= MESHCLOCK_MAX_SLEW_SHIFT && u->tai_until_ns >= 0 &&
	       u->tai_offset >= 0 && u->tai_offset <= MESHCLOCK_MAX_TAI_OFFSET && u->leap >= -1 &&
	       u->leap <= 1 && !u->leap == !u->leap_ns && u->leap_ns >= 0 &&
	       u->leap_ns < MESHCLOCK_MAX_TIME_NS;
}

/* Plans a slew of `gap_ns`, taking longer than asked where it would change the rate by over 1/8. */
static inline void meshclock_plan_slew(struct meshclock_formula *f, __s64 gap_ns, __u32 shift)
{
	meshclock_u128 gap = (meshclock_u128)(gap_ns < 0 ? -(__u64)gap_ns : (__u64)gap_ns)
			     << MESHCLOCK_PERIOD_SHIFT;
	__u64 change = f->period >> 3;

	while (shift < MESHCLOCK_MAX_SLEW_SHIFT && (gap >> shift) > change)
		shift++;
	if ((gap >> shift) < change)
		change = (__u64)(gap >> shift);
	f->slew_cycles = 1ULL << shift;
	f->slew_period = gap_ns < 0 ? f->period - change : f->period + change;
}

#ifdef __x86_64__
/* The bound's ends are straight too, so a line that starts and ends between them stays there. */
static inline int meshclock_inside_bound(const struct meshclock_formula *f, __u64 elapsed)
{
	__u64 counter = f->anchor + elapsed;
	__s64 ns = meshclock_uniform_at(f, counter);

	return meshclock_uniform_earliest_at(f, counter) < ns &&
	       ns < meshclock_uniform_latest_at(f, counter);
}

/* The whole cycles in `ns`, which must be less than `rate` for them to fit. */
static inline __u64 meshclock_cycles_in(__u64 ns, __u64 rate)
{
	__u64 low = 0;

	__asm__("div %2" : "+a"(low), "+d"(ns) : "r"(rate) : "cc");
	return low;
}

/* The line that reaches `ns` within the cycle that follows `counter`. */
static inline struct meshclock_line meshclock_line_to(__s64 ns, __u64 counter, __u64 period)
{
	struct meshclock_line line;

	line.rate = period << (64 - MESHCLOCK_PERIOD_SHIFT);
	line.origin = meshclock_cycles_in((__u64)ns, line.rate) - counter;
	return line;
}

/* Whether the lines can hold every time up to the shortcut's end: until 2087, at 5 GHz. */
static inline int meshclock_lines_fit(const struct meshclock_formula *f, __s64 origin)
{
	__u64 limit = f->min_period << (64 - MESHCLOCK_PERIOD_SHIFT);

	return !((f->max_period | f->slew_period) >> MESHCLOCK_PERIOD_SHIFT) &&
	       f->earliest_ns >= 0 && origin >= 0 &&
	       (__u64)(origin > f->latest_ns ? origin : f->latest_ns) + MESHCLOCK_SHORTCUT_END <
		       limit;
}

/* Cycles from the anchor until the bound is a second from the leap, or the shortcut must end. */
static inline __u64 meshclock_shortcut_length(const struct meshclock_formula *f)
{
	__s64 left = f->leap_ns - MESHCLOCK_SECOND_NS - f->latest_ns - 2;

	if (f->fleet_id && f->fresh_cycles < MESHCLOCK_SHORTCUT_END)
		return f->fresh_cycles;
	if (!f->leap || left > meshclock_scale(MESHCLOCK_SHORTCUT_END, f->max_period))
		return MESHCLOCK_SHORTCUT_END;
	return left > 0 ? meshclock_cycles_in((__u64)left, f->shortcut.latest.rate) : 0;
}

/*
 * A line starts on a whole cycle. The bound's are rounded outward for that. The formula takes over
 * the fraction by which the time's is rounded up, so that the two agree to the nanosecond.
 */
static inline void meshclock_plan_shortcut(struct meshclock_formula *f)
{
	struct meshclock_shortcut *s = &f->shortcut;
	__s64 origin = meshclock_steady_origin(f);
	__u64 end;

	if (f->counter != MESHCLOCK_COUNTER_TSC || !meshclock_lines_fit(f, origin))
		return;
	s->earliest = meshclock_line_to(f->earliest_ns, f->anchor, f->min_period);
	s->latest = meshclock_line_to(f->latest_ns + 1, f->anchor - 1, f->max_period);
	s->time = meshclock_line_to(origin, f->anchor - 1, f->period);
	f->time_fraction =
		((f->anchor + s->time.origin) * s->time.rate) >> (64 - MESHCLOCK_PERIOD_SHIFT);
	s->start = f->anchor + f->slew_cycles;

	end = meshclock_shortcut_length(f);
	if (f->slew_cycles >= end || !meshclock_inside_bound(f, f->slew_cycles))
		return;
	if (meshclock_inside_bound(f, 0))
		s->slew_cycles = f->slew_cycles;
	if (meshclock_inside_bound(f, end))
		s->cycles = end - f->slew_cycles;
	if (f->status == MESHCLOCK_SYNCHRONIZED && f->fresh_cycles > f->slew_cycles)
		s->usual_cycles = f->fresh_cycles - f->slew_cycles;
	if (s->usual_cycles > s->cycles)
		s->usual_cycles = s->cycles;
}
#else
static inline void meshclock_plan_shortcut(struct meshclock_formula *f)
{
	(void)f;
}
#endif

/* What `old` reads at `now`, as a uniform time of a formula that has the given leap second. */
static inline __s64 meshclock_carry_over(const struct meshclock_formula *old, __u64 now, __s32 leap,
					 __s64 leap_ns)
{
	__s64 ns;

	if (old->leap == leap && old->leap_ns == leap_ns)
		return meshclock_uniform_at(old, now);
	ns = meshclock_time_at(old, now);
	return ns < leap_ns ? ns : ns + leap * MESHCLOCK_SECOND_NS;
}

/*
 * Fills `next` with the formula that follows `old` from the counter reading `now`, given a valid
 * update. Both clocks are continuous at `now`, unless the update asks for a step, the counter or
 * the fleet id is another one, or `old` has no time.
 */
static inline void meshclock_formula_next(struct meshclock_formula *next,
					  const struct meshclock_formula *old,
					  const struct meshclock_update *u, __u64 now)
{
	int running = old->status != MESHCLOCK_UNSYNCHRONIZED && old->counter == u->counter &&
		      old->fleet_id == u->fleet_id;
	__s64 elapsed = (__s64)(now - u->anchor);
	__s64 stale = meshclock_stale_cycles(u->fleet_id, elapsed, u->fresh_cycles);
	__s64 target;

	__builtin_memset(next, 0, sizeof(*next));
	next->anchor = now;
	next->status = u->status;
	next->counter = u->counter;
	next->stamps = u->stamps;
	next->sources = u->sources;
	next->difference_ns = old->difference_ns;
	if (running && (__s64)(now - old->anchor) >= 0) {
		next->difference_ns = meshclock_difference_at(old, now);
		next->difference_fraction =
			((now - old->anchor) * old->period + old->difference_fraction) &
			((1ULL << MESHCLOCK_PERIOD_SHIFT) - 1);
	}
	if (u->status == MESHCLOCK_UNSYNCHRONIZED)
		return;

	next->period = u->period;
	next->min_period = u->min_period;
	next->max_period = u->max_period;
	next->nominal_period = u->nominal_period;
	next->estimated_error_ns = u->estimated_error_ns;
	next->hops = u->hops;
	next->tai_offset = u->tai_offset;
	next->tai_until_ns = u->tai_until_ns;
	next->leap = u->leap;
	next->leap_ns = u->leap_ns;
	next->fleet_id = u->fleet_id;
	next->earliest_ns =
		meshclock_project(u->earliest_ns - 1, elapsed - stale, u->min_period,
				  u->max_period) +
		meshclock_scale((__u64)stale, meshclock_fleet_min_period(u->nominal_period));
	next->latest_ns =
		meshclock_project(u->latest_ns + 1, elapsed - stale, u->max_period, u->min_period) +
		meshclock_scale((__u64)stale, meshclock_fleet_max_period(u->nominal_period));
	if (elapsed < (__s64)u->fresh_cycles)
		next->fresh_cycles = u->fresh_cycles - (elapsed > 0 ? (__u64)elapsed : 0);

	target = meshclock_project(u->time_ns, elapsed, u->period, u->period);
	next->time_ns = target;
	if (running && !(u->flags & MESHCLOCK_UPDATE_STEP))
		next->time_ns = meshclock_carry_over(old, now, u->leap, u->leap_ns);
	meshclock_plan_slew(next, target - next->time_ns, u->slew_shift);
	meshclock_plan_shortcut(next);
}

#endif /* MESHCLOCK_FORMULA_H */
