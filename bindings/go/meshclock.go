// SPDX-License-Identifier: MIT OR GPL-2.0

// Package meshclock reads the clock that meshclockd publishes: the time, a bound that holds true
// time, and fleet time. It runs on Linux, on amd64 and arm64, and needs neither cgo nor the C library.
//
// Times are nanoseconds since 1970, as time.Unix(0, ns) takes them.
package meshclock

import (
	"context"
	"errors"
	"math"
	"runtime"
	"strconv"
	"time"
)

// Status says how a reading was come by. The values are those of the C library.
type Status uint32

const (
	// Unsynchronized comes only with an error: there is no time to give.
	Unsynchronized Status = 0
	// Synchronized means that a reference is in reach.
	Synchronized Status = 1
	// Holdover means that none is, or that the agent has stopped. The bound holds, and grows.
	Holdover Status = 2
)

func (s Status) String() string {
	switch s {
	case Unsynchronized:
		return "unsynchronized"
	case Synchronized:
		return "synchronized"
	case Holdover:
		return "holdover"
	}
	return "status " + strconv.Itoa(int(s))
}

// Reading is the time and its bound. With an error, Time is 0 and the bound is all of int64.
type Reading struct {
	Time     int64 // The best estimate.
	Earliest int64 // True time is not before this,
	Latest   int64 // nor after this.
	Status   Status
}

// FleetID names a fleet time. Only readings with the same id are ordered.
type FleetID uint64

var (
	// ErrNoTime means that the clock is unsynchronized, or that this host has no fleet time.
	ErrNoTime = errors.New("meshclock: there is no time to give; see `meshclock status`")
	// ErrFleetChanged means that the fleet id is not the one that was asked for.
	ErrFleetChanged = errors.New("meshclock: the fleet id has changed; take a new reading")
)

const (
	// In an idle process, Go's timers round a shorter sleep up to this.
	timerStep = time.Millisecond
	// An update may narrow the bound, and so shorten the wait.
	longestSleep = 50 * time.Millisecond
)

// Now reads UTC. It takes no lock and allocates nothing.
func (c *Clock) Now() (Reading, error) {
	now, _, err := c.read(utcOffset)
	return now, err
}

// NowFleet reads fleet time, and never gives UTC in its place. If a reading A on any host ends before
// a reading B on any host begins, and both have the same id, then A.Earliest <= B.Latest.
func (c *Clock) NowFleet() (Reading, FleetID, error) {
	return c.read(fleetOffset)
}

// TimeUntilPast returns 0 if true time is certainly after ns. Otherwise it returns about how long
// that will take: sleep, and ask again until it is 0.
func (c *Clock) TimeUntilPast(ns int64) (time.Duration, error) {
	return c.timeUntilPast(utcOffset, ns, 0)
}

// TimeUntilPastFleet is TimeUntilPast in the fleet time that has the given id.
func (c *Clock) TimeUntilPastFleet(ns int64, id FleetID) (time.Duration, error) {
	return c.timeUntilPast(fleetOffset, ns, id)
}

// WaitUntilPast is commit-wait: it returns nil once true time is certainly after ns, or the context's
// error if that ends first. It sleeps, but polls for the last millisecond, and lets other goroutines
// run meanwhile.
func (c *Clock) WaitUntilPast(ctx context.Context, ns int64) error {
	return c.waitUntilPast(ctx, utcOffset, ns, 0)
}

// WaitUntilPastFleet is WaitUntilPast in the fleet time that has the given id.
func (c *Clock) WaitUntilPastFleet(ctx context.Context, ns int64, id FleetID) error {
	return c.waitUntilPast(ctx, fleetOffset, ns, id)
}

// UTC's fleet id is 0.
func (c *Clock) timeUntilPast(offset uintptr, ns int64, id FleetID) (time.Duration, error) {
	now, found, err := c.read(offset)
	gap := uint64(ns - now.Earliest)
	switch {
	case err != nil:
		return math.MaxInt64, err
	case found != id:
		return math.MaxInt64, ErrFleetChanged
	case now.Earliest > ns:
		return 0, nil
	case gap >= math.MaxInt64:
		return math.MaxInt64, nil
	}
	return time.Duration(gap + 1), nil
}

func (c *Clock) waitUntilPast(ctx context.Context, offset uintptr, ns int64, id FleetID) error {
	for {
		left, err := c.timeUntilPast(offset, ns, id)
		if err != nil || left == 0 {
			return err
		}
		if err := ctx.Err(); err != nil {
			return err
		}
		switch {
		case left > longestSleep+timerStep:
			sleep(ctx, longestSleep)
		case left > timerStep:
			sleep(ctx, left-timerStep)
		default:
			runtime.Gosched()
		}
	}
}

func sleep(ctx context.Context, length time.Duration) {
	timer := time.NewTimer(length)
	defer timer.Stop()
	select {
	case <-timer.C:
	case <-ctx.Done():
	}
}
