/* SPDX-License-Identifier: MIT OR GPL-2.0 */
/*
 * Fleet time, for the Spin model checker. docs/architecture.md gives the protocol.
 *
 * Clocks are counted from an ideal clock, so a value that stays the same keeps perfect time. Packets
 * take no time and stamps are exact, which makes every bound as tight as it can ever be. Anything
 * may happen at any moment or never, so a partition is simply a host that does not hear.
 *
 * -DDRIFT=1 lets the anchor clocks wander, and -DANEW=1 lets a second fleet time begin.
 * Each of these takes out a part of the protocol:
 *   -DNO_LEASE_WAIT   an anchor that has rebooted does not wait for its old leases to end
 *   -DNO_SILENCE      it speaks as soon as it has started its clock
 *   -DSTART_ANYWHERE  it starts its clock at any value
 *   -DSAME_ID         a fleet time that begins anew keeps the old id
 */
#ifndef DRIFT
#define DRIFT 0
#endif
#ifndef ANEW
#define ANEW 0
#endif
#ifndef MOST
#define MOST 3 /* Clocks run from 0 to this. */
#endif
#ifndef LEASE
#define LEASE 3
#endif
#define ANCHORS 3
#define UNLEASED (DRIFT + 1) /* How a bound ages without a lease. The 1 is the spare rate. */

#define MIN(a, b) ((a) < (b) -> (a) : (b))
#define MAX(a, b) ((a) > (b) -> (a) : (b))
#define LESS(a, b) ((a) > (b) -> (a) - (b) : 0)

mtype = { speaking, waiting, silent };

mtype state[ANCHORS];
byte clock[ANCHORS];
byte wait[ANCHORS];  /* Ticks until a waiting anchor may start, or a silent one may speak. */
bit id[ANCHORS];
bool fresh[ANCHORS]; /* The second fleet time began since it booted, and it has not joined. */
bool begun;

typedef Bound {
    bool known;
    bit fleet;
    byte earliest, latest, lease
};
Bound host;        /* What a host knows of fleet time. */
Bound old;         /* News of one anchor's clock that is still on its way. */
byte old_anchor;
byte passed[2];    /* By id: the greatest `earliest` that anybody has read. */

hidden byte i, j, k, low, high;

/* The promise. */
#define READ(which, lower, upper) \
    assert(upper >= passed[which]); passed[which] = MAX(passed[which], lower)

#define BOTH(a, b) (state[a] == speaking && state[b] == speaking && id[a] == id[b])
#define WITH_OLD(a) (old.known && old_anchor != a && state[a] == speaking && id[a] == old.fleet)

/* Every bound that could be read now is read: the host's, and that of every majority. */
inline read_all() {
    for (j : 0 .. 2 * ANCHORS - 1) {
        i = j % ANCHORS;
        k = (j + 1) % ANCHORS;
        if
        :: BOTH(i, k) -> READ(id[i], MIN(clock[i], clock[k]), MAX(clock[i], clock[k]))
        :: else
        fi;
        if
        :: WITH_OLD(i) -> READ(old.fleet, MIN(clock[i], old.earliest), MAX(clock[i], old.latest))
        :: else
        fi;
        if
        :: host.known -> READ(host.fleet, host.earliest, host.latest)
        :: else
        fi
    }
    skip
}

#define SET(bound, which, lower, upper, left) \
    bound.known = true; bound.fleet = which; \
    bound.earliest = lower; bound.latest = upper; bound.lease = left

#define AGE(bound) \
    low = (!bound.known -> 0 : (bound.lease > 0 -> DRIFT : UNLEASED)); \
    bound.earliest = LESS(bound.earliest, low); \
    bound.latest = MIN(bound.latest + low, MOST); \
    bound.lease = LESS(bound.lease, 1)

inline any_clock(a) {
    if
    :: clock[a] = 0
    :: clock[a] = 1
    :: clock[a] = MOST - 1
    :: clock[a] = MOST
    fi
}

inline wander(a) {
    if
    :: skip
    :: DRIFT && state[a] != waiting && clock[a] > 0 -> clock[a]--
    :: DRIFT && state[a] != waiting && clock[a] < MOST -> clock[a]++
    fi;
    wait[a] = LESS(wait[a], 1)
}

inline tick() {
    wander(0);
    wander(1);
    wander(2);
    AGE(host);
    AGE(old);
    if
    :: old.lease == 0 -> SET(old, 0, 0, 0, 0); old.known = false; old_anchor = 0
    :: else
    fi;
    /* The ideal clock has gone on, by no less than the lower end of a bound falls behind it. */
    passed[0] = LESS(passed[0], UNLEASED);
    passed[1] = LESS(passed[1], UNLEASED)
}

/* The restart rule: start inside the bound from `low` to `high`,
 * and be silent until fleet time could have got there. */
inline restart(a) {
    state[a] = silent;
    fresh[a] = false;
    clock[a] = (low + high) / 2;
    wait[a] = high - clock[a];
#ifdef NO_SILENCE
    wait[a] = 0;
#endif
#ifdef START_ANYWHERE
    any_clock(a);
#endif
}

inline join_new(a) {
#ifndef SAME_ID
    id[a] = 1;
#endif
    state[a] = speaking;
    fresh[a] = false;
    wait[a] = 0;
    any_clock(a)
}

/* What anchor `a` may do, or have done to it. The other two are `b` and `c`. */
inline act(a, b, c) {
    if
    /* It crashes and reboots. */
    :: state[a] = waiting;
       clock[a] = 0;
       id[a] = 0;
       fresh[a] = false;
#ifdef NO_LEASE_WAIT
       wait[a] = 0
#else
       wait[a] = LEASE
#endif
    :: state[a] == waiting && wait[a] == 0 && host.known ->
       id[a] = host.fleet; low = host.earliest; high = host.latest; restart(a)
    :: state[a] == waiting && wait[a] == 0 && BOTH(b, c) ->
       id[a] = id[b]; low = MIN(clock[b], clock[c]); high = MAX(clock[b], clock[c]); restart(a)
    :: state[a] == silent && wait[a] == 0 -> state[a] = speaking
    /* It begins a new fleet time, or joins one that began after its boot. */
    :: ANEW && a == 0 && !begun -> begun = true; fresh[b] = true; fresh[c] = true; join_new(a)
    :: fresh[a] -> join_new(a)
    /* Its news sets out, or a host hears a majority. */
    :: state[a] == speaking -> SET(old, id[a], clock[a], clock[a], LEASE); old_anchor = a
    :: BOTH(a, b) -> SET(host, id[a], MIN(clock[a], clock[b]), MAX(clock[a], clock[b]), LEASE)
    :: WITH_OLD(a) ->
       SET(host, old.fleet, MIN(clock[a], old.earliest), MAX(clock[a], old.latest), old.lease)
    fi
}

init {
    atomic {
        state[0] = speaking; state[1] = speaking; state[2] = speaking;
        any_clock(0); any_clock(1); any_clock(2)
    }
    do
    :: atomic {
        d_step { read_all() }
        if
        :: tick()
        :: act(0, 1, 2)
        :: act(1, 2, 0)
        :: act(2, 0, 1)
        fi
    }
    od
}
