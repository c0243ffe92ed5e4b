// SPDX-License-Identifier: MIT OR GPL-2.0

package meshclock

import (
	"context"
	"errors"
	"io"
	"os"
	"runtime"
	"runtime/pprof"
	"sync"
	"testing"
	"time"
	"unsafe"
)

// openStopped gives a clock that stays at 1000 ns.
func openStopped(t *testing.T) *Clock {
	bootID, err := readBootID()
	if err != nil {
		t.Fatal(err)
	}
	var page [pageSize / 8]uint64
	first := (*block)(unsafe.Pointer(&page))
	*first = block{magic: pageMagic, version: pageVersion, ptpIndex: -1, bootID: bootID}
	first.slots[0] = formula{time: 1000, earliest: 900, latest: 1100, status: Holdover, counter: cpuCounter}
	folder := t.TempDir()
	if err := os.WriteFile(folder+"/page", (*[pageSize]byte)(unsafe.Pointer(&page))[:], 0o644); err != nil {
		t.Fatal(err)
	}
	clock, err := Open(folder)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { clock.Close() })
	return clock
}

func TestAReadAllocatesNothing(t *testing.T) {
	clock := openStopped(t)
	if count := testing.AllocsPerRun(100, func() { clock.Now(); clock.NowFleet() }); count != 0 {
		t.Fatalf("%v allocations", count)
	}
}

func TestCancellingTheContextEndsAWait(t *testing.T) {
	ctx, cancel := context.WithCancel(context.Background())
	time.AfterFunc(20*time.Millisecond, cancel)
	if err := openStopped(t).WaitUntilPast(ctx, 1<<62); !errors.Is(err, context.Canceled) {
		t.Fatalf("got %v", err)
	}
}

func TestAClosedClockGivesAnErrorAndABoundThatProvesNothing(t *testing.T) {
	clock := openStopped(t)
	if now, err := clock.Now(); err != nil || now.Time != 1000 {
		t.Fatalf("got %+v and %v", now, err)
	}
	if err := clock.Close(); err != nil {
		t.Fatal(err)
	}
	if now, err := clock.Now(); !errors.Is(err, os.ErrClosed) || now != noTime {
		t.Fatalf("got %+v and %v", now, err)
	}
}

func TestTheVDSOAgreesWithTheKernelWhileStacksMoveAndSignalsArrive(t *testing.T) {
	quick, slow := openStopped(t), Clock{}
	if quick.vdsoClock == 0 && runtime.GOARCH == "amd64" {
		t.Fatal("the vDSO was not found")
	}
	if err := pprof.StartCPUProfile(io.Discard); err == nil {
		defer pprof.StopCPUProfile()
	}
	for end := time.Now().Add(time.Second); time.Now().Before(end); {
		var readers sync.WaitGroup
		for i := 0; i < 8; i++ {
			readers.Add(1)
			go func() {
				defer readers.Done()
				last, _ := slow.readMonotonicRaw()
				for n := 1; n <= 10000; n++ {
					clock := quick
					if n%100 == 0 {
						clock = &slow
					}
					now, ok := clock.readMonotonicRaw()
					if !ok || now < last {
						t.Errorf("read %d and %v after %d", now, ok, last)
					}
					last = now
				}
			}()
		}
		runtime.GC()
		readers.Wait()
	}
}
