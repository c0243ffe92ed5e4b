// SPDX-License-Identifier: MIT OR GPL-2.0

// Prints the time, and then commits in fleet time.
package main

import (
	"context"
	"fmt"
	"log"
	"time"

	"meshclock.invalid/meshclock"
)

func main() {
	clock, err := meshclock.Open("")
	if err != nil {
		log.Fatal(err)
	}
	defer clock.Close()

	now, err := clock.Now()
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%d is within %d and %d\n", now.Time, now.Earliest, now.Latest)

	commit, id, err := clock.NowFleet()
	if err != nil {
		log.Fatal(err)
	}
	// Write and replicate the commit here, since that time counts towards the wait.
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	if err := clock.WaitUntilPastFleet(ctx, commit.Latest, id); err != nil {
		log.Fatal(err)
	}
	fmt.Printf("committed at %d in %016x\n", commit.Latest, id)
}
