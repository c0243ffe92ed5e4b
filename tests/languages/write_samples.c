// SPDX-License-Identifier: MIT OR GPL-2.0
// Writes what the C reader gives for a grid of formulas and counter readings, for
// bindings/go/formula_test.go. The readings lie on and beside each edge of a formula.
#include <meshclock/meshclock.h>
#include <stdio.h>
#include <string.h>

#define COUNT(array) (sizeof(array) / sizeof((array)[0]))
#define SECOND MESHCLOCK_SECOND_NS

struct sample {
    struct meshclock_formula formula;
    uint64_t counter;
    uint32_t holds;
    uint32_t has_shortcut;
    struct meshclock_time general;
    struct meshclock_time shortcut;
};

static const int64_t kMidnight = 1798761600 * SECOND;
// Of a TSC at 2.9 GHz, CLOCK_MONOTONIC_RAW, and a counter at 24 MHz.
static const uint64_t kPeriods[] = {24847446219975147, 1ULL << 56, 3002399751580330667};
static const uint64_t kAnchors[] = {123456789012345, UINT64_MAX - 999};
static const int64_t kWidths[] = {30011, 3 * SECOND};
// How far the clock must slew. The larger ones start outside the narrow bound.
static const int64_t kGaps[] = {0, 7001, -7001, 900001, -900001};
static const struct {
    int leap;
    uint64_t fleet_id;
    uint32_t status;
} kKinds[] = {{0, 0, MESHCLOCK_SYNCHRONIZED},  {1, 0, MESHCLOCK_SYNCHRONIZED},
              {-1, 0, MESHCLOCK_SYNCHRONIZED}, {0, 7, MESHCLOCK_SYNCHRONIZED},
              {0, 0, MESHCLOCK_HOLDOVER},      {0, 0, MESHCLOCK_UNSYNCHRONIZED}};

static void write_near(const struct meshclock_formula* f, uint64_t edge) {
    for (uint64_t counter = edge - 2; counter != edge + 3; counter++) {
        struct sample s;
        memset(&s, 0, sizeof s);
        s.formula = *f;
        s.counter = counter;
        s.holds = meshclock_holds_at(f, counter);
        meshclock_evaluate(f, counter, 0, &s.general);
        s.has_shortcut = meshclock_evaluate_shortcut(f, counter, 0, &s.shortcut);
        fwrite(&s, sizeof s, 1, stdout);
    }
}

// The first counter reading at which one of the formula's uniform times reaches `ns`.
static uint64_t reaching(const struct meshclock_formula* f,
                         __s64 (*at)(const struct meshclock_formula*, __u64), int64_t ns) {
    uint64_t before = 0;
    for (uint64_t step = 1ULL << 40; step > 0; step /= 2) {
        before += at(f, f->anchor + before + step) < ns ? step : 0;
    }
    return f->anchor + before + 1;
}

static void write_edges(const struct meshclock_formula* f) {
    const struct meshclock_shortcut* s = &f->shortcut;
    write_near(f, f->anchor - MESHCLOCK_MAX_SKEW_CYCLES);
    write_near(f, f->anchor);
    write_near(f, f->anchor + f->slew_cycles / 3);
    write_near(f, f->anchor + f->slew_cycles);
    write_near(f, f->anchor + f->fresh_cycles);
    write_near(f, f->anchor + 1000 * f->fresh_cycles);
    write_near(f, s->start + s->cycles);
    for (int64_t ns = kMidnight - SECOND; f->leap && ns <= kMidnight + SECOND; ns += SECOND) {
        write_near(f, reaching(f, meshclock_uniform_at, ns));
        write_near(f, reaching(f, meshclock_uniform_earliest_at, ns));
        write_near(f, reaching(f, meshclock_uniform_latest_at, ns));
    }
}

static void write_formula(uint64_t period, uint64_t anchor, int64_t width, int64_t gap, int kind) {
    struct meshclock_update u = {
        .anchor = anchor,
        .time_ns = kMidnight - 20 * SECOND + 123457,
        .period = period,
        .min_period = period - period / 60000,
        .max_period = period + period / 50000,
        .nominal_period = period - period / 9000,
        .fresh_cycles = ((meshclock_u128)(5 * SECOND) << MESHCLOCK_PERIOD_SHIFT) / period,
        .slew_shift = 24,
        .status = kKinds[kind].status,
        .counter = period == kPeriods[0] ? MESHCLOCK_COUNTER_TSC : MESHCLOCK_COUNTER_CNTVCT,
        .leap = kKinds[kind].leap,
        .leap_ns = kKinds[kind].leap ? kMidnight : 0,
        .fleet_id = kKinds[kind].fleet_id,
    };
    struct meshclock_formula formulas[3] = {{0}};
    for (int i = 0; i < 2; i++, u.time_ns += gap) {
        u.earliest_ns = u.time_ns - width / 3;
        u.latest_ns = u.time_ns + width / 2;
        meshclock_formula_next(&formulas[i + 1], &formulas[i], &u, anchor);
    }
    write_edges(&formulas[2]);
}

int main(void) {
#define EACH(index, array) for (size_t index = 0; index < COUNT(array); index++)
    // clang-format off
    EACH(p, kPeriods) EACH(a, kAnchors) EACH(w, kWidths) EACH(g, kGaps) EACH(kind, kKinds) {
        write_formula(kPeriods[p], kAnchors[a], kWidths[w], kGaps[g], kind);
    }
    // clang-format on
    return fflush(stdout) != 0 || ferror(stdout);
}
