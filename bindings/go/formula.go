// SPDX-License-Identifier: MIT OR GPL-2.0

package meshclock

import "math/bits"

// The arithmetic of include/meshclock/formula.h. formula_test.go holds it to the same nanosecond.

const (
	second        = 1_000_000_000
	maxSkewCycles = 1 << 22
)

// scale gives the length of some cycles, plus a fraction of a nanosecond, rounded down.
func scale(cycles, period, fraction uint64) int64 {
	high, low := bits.Mul64(cycles, period)
	low, carry := bits.Add64(low, fraction, 0)
	return int64((high+carry)<<(64-periodShift) | low>>periodShift)
}

// project moves ns by some cycles, at one period going forward and another going back.
func project(ns, elapsed int64, forward, back uint64) int64 {
	if elapsed < 0 {
		return ns - scale(uint64(-elapsed), back, 0)
	}
	return ns + scale(uint64(elapsed), forward, 0)
}

// uniformTime takes no notice of the formula's leap second.
func (f *formula) uniformTime(elapsed int64) int64 {
	if elapsed < int64(f.slewCycles) {
		return project(f.time, elapsed, f.slewPeriod, f.period)
	}
	slewed := scale(f.slewCycles, f.slewPeriod, 0) - scale(f.slewCycles, f.period, 0)
	return f.time + slewed + scale(uint64(elapsed), f.period, f.timeFraction)
}

// uniformBound takes none either. A fleet time's bound grows faster once it is no longer fresh.
func (f *formula) uniformBound(elapsed int64) (earliest, latest int64) {
	var stale int64
	if f.fleetID != 0 && elapsed > int64(f.freshCycles) {
		stale = elapsed - int64(f.freshCycles)
	}
	drift := f.nominalPeriod >> fleetDriftShift
	earliest = project(f.earliest, elapsed-stale, f.minPeriod, f.maxPeriod) +
		scale(uint64(stale), f.nominalPeriod-drift, 0)
	latest = project(f.latest+1, elapsed-stale, f.maxPeriod, f.minPeriod) +
		scale(uint64(stale), f.nominalPeriod+drift, 0)
	return earliest, latest
}

// utcOf stays on the day's last nanosecond through an inserted second.
func (f *formula) utcOf(ns int64) int64 {
	switch {
	case f.leap > 0 && ns >= f.leapTime+second:
		return ns - second
	case f.leap > 0 && ns >= f.leapTime:
		return f.leapTime - 1
	case f.leap < 0 && ns >= f.leapTime-second:
		return ns + second
	}
	return ns
}

// earliestUTC also covers a clock that repeats 23:59:59, while true time may be in an inserted second.
func (f *formula) earliestUTC(earliest, latest int64) int64 {
	switch {
	case f.leap <= 0:
		return f.utcOf(earliest)
	case earliest >= f.leapTime:
		return earliest - second
	case earliest > f.leapTime-second && latest >= f.leapTime:
		return f.leapTime - second
	}
	return earliest
}

// holdsAt is false if the counter is so far before the anchor that it must have been reset.
func (f *formula) holdsAt(counter uint64) bool {
	return f.status != Unsynchronized && int64(counter-f.anchor) > -maxSkewCycles
}

func (f *formula) statusAt(counter uint64) Status {
	if f.status == Synchronized && int64(counter-f.anchor) > int64(f.freshCycles) {
		return Holdover
	}
	return f.status
}

// at widens the bound to include the estimate.
func (f *formula) at(counter uint64) Reading {
	elapsed := int64(counter - f.anchor)
	earliest, latest := f.uniformBound(elapsed)
	now := Reading{
		Time:     f.utcOf(f.uniformTime(elapsed)),
		Earliest: f.earliestUTC(earliest, latest),
		Latest:   f.utcOf(latest),
		Status:   f.statusAt(counter),
	}
	if now.Earliest > now.Time {
		now.Earliest = now.Time
	}
	if now.Latest < now.Time {
		now.Latest = now.Time
	}
	return now
}

func (l *line) at(counter uint64) int64 {
	high, _ := bits.Mul64(counter+l.origin, l.rate)
	return int64(high)
}

// at is right only where the shortcut holds. It is small enough to be inlined.
func (s *shortcut) at(counter uint64) Reading {
	return Reading{s.time.at(counter), s.earliest.at(counter), s.latest.at(counter), Synchronized}
}

// isUsual says whether the shortcut's reading is right as it is.
func (s *shortcut) isUsual(counter uint64) bool {
	return counter-s.start < s.usualCycles
}

// unusualShortcutAt serves during a slew and in holdover. It is false where there is no shortcut.
func (f *formula) unusualShortcutAt(counter uint64) (Reading, bool) {
	s := &f.shortcut
	now := s.at(counter)
	now.Status = f.statusAt(counter)
	if elapsed := counter - f.anchor; elapsed < s.slewCycles {
		now.Time = f.time + scale(elapsed, f.slewPeriod, 0)
		return now, true
	}
	return now, counter-s.start < s.cycles
}
