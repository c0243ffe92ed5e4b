// SPDX-License-Identifier: MIT OR GPL-2.0

// Go's probe. probe.c describes the commands.
package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"syscall"
	"time"

	"meshclock.invalid/meshclock"
)

var errnoNames = map[error]string{
	fs.ErrNotExist:            "ENOENT",
	syscall.EPROTO:            "EPROTO",
	meshclock.ErrNoTime:       "ENODATA",
	meshclock.ErrFleetChanged: "ESTALE",
	context.DeadlineExceeded:  "ETIMEDOUT",
}

var sink int64

func answer(err error, values ...any) {
	for known, name := range errnoNames {
		if errors.Is(err, known) {
			values, err = []any{name}, nil
		}
	}
	if err != nil {
		panic(err)
	}
	fmt.Println(values...)
}

func race(clock *meshclock.Clock, count int64) {
	var torn, news int
	for last := meshclock.FleetID(0); count > 0; count-- {
		now, id, err := clock.NowFleet()
		if err != nil || now.Time <= now.Earliest || now.Time >= now.Latest ||
			(now.Latest-now.Earliest)/1e9 != int64(id) {
			torn++
		}
		if id != last {
			news, last = news+1, id
		}
	}
	answer(nil, torn, news)
}

func cost(clock *meshclock.Clock, count int64, fleet bool) {
	start := time.Now()
	var sum int64
	for i := int64(0); i < count && !fleet; i++ {
		now, err := clock.Now()
		if err != nil {
			panic(err)
		}
		sum += now.Time ^ now.Earliest ^ now.Latest ^ int64(now.Status)
	}
	for i := int64(0); i < count && fleet; i++ {
		now, id, err := clock.NowFleet()
		if err != nil {
			panic(err)
		}
		sum += now.Time ^ now.Earliest ^ now.Latest ^ int64(now.Status) ^ int64(id)
	}
	sink = sum
	answer(nil, time.Since(start).Nanoseconds())
}

func serve(clock *meshclock.Clock, line string) {
	var word string
	var ns, timeout int64
	var id meshclock.FleetID
	fmt.Sscan(line, &word, &ns, &id, &timeout)
	switch word {
	case "now":
		now, err := clock.Now()
		answer(err, now.Time, now.Earliest, now.Latest, uint32(now.Status), 0)
	case "fleet":
		now, id, err := clock.NowFleet()
		answer(err, now.Time, now.Earliest, now.Latest, uint32(now.Status), id)
	case "left":
		left, err := clock.TimeUntilPast(ns)
		if id != 0 {
			left, err = clock.TimeUntilPastFleet(ns, id)
		}
		answer(err, left.Nanoseconds())
	case "wait":
		ctx, cancel := context.WithTimeout(context.Background(), time.Duration(timeout))
		defer cancel()
		if id != 0 {
			answer(clock.WaitUntilPastFleet(ctx, ns, id), "ok")
		} else {
			answer(clock.WaitUntilPast(ctx, ns), "ok")
		}
	case "race":
		race(clock, ns)
	case "cost":
		cost(clock, ns, id != 0)
	}
}

func main() {
	clock, err := meshclock.Open(append(os.Args, "")[1])
	answer(err, "ok")
	for lines := bufio.NewScanner(os.Stdin); err == nil && lines.Scan(); {
		serve(clock, lines.Text())
	}
}
