// SPDX-License-Identifier: MIT OR GPL-2.0

package meshclock

import (
	"math"
	"os"
	"sync/atomic"
	"syscall"
	"unsafe"
)

// The reader's side of the page's protocol, as in include/meshclock/reader.h.

const (
	// A write takes well under a microsecond. This many spins outlast an interrupt in the writer.
	maxSpins = 16384
	// The module cannot die in a write, but its virtual CPU may be paused. This is seconds.
	maxModuleSpins = 1 << 28

	clockMonotonicRaw = 4
)

var noTime = Reading{Earliest: math.MinInt64, Latest: math.MaxInt64}

// readCPUCounter reads the counter no sooner than the loads that precede the call. No memory fence
// orders a counter reading, so it also gives a zero for a later load's address to depend on.
func readCPUCounter() (counter uint64, zero uintptr)

// loadAfter loads a word no sooner than the loads that precede the call, or the counter reading.
//
//go:noescape
func loadAfter(word *uint32, counter uint64) uint32

func pause()

func (c *Clock) readMonotonicRaw() (uint64, bool) {
	var now syscall.Timespec
	if c.vdsoClock != 0 && callVDSO(c.vdsoClock, clockMonotonicRaw, &now) == 0 {
		return uint64(now.Nano()), true
	}
	_, _, errno := syscall.RawSyscall(syscall.SYS_CLOCK_GETTIME, clockMonotonicRaw,
		uintptr(unsafe.Pointer(&now)), 0)
	return uint64(now.Nano()), errno == 0
}

// readCounter is false for a counter that this processor does not have.
func (c *Clock) readCounter(kind uint32) (uint64, bool) {
	switch kind {
	case cpuCounter:
		counter, _ := readCPUCounter()
		return counter, true
	case counterMonotonicRaw:
		return c.readMonotonicRaw()
	}
	return 0, false
}

func (b *block) plus(offset uintptr) *block {
	return (*block)(unsafe.Add(unsafe.Pointer(b), offset))
}

// settledSequence returns once no write is under way, or the writer seems to have died.
func (b *block) settledSequence() uint32 {
	limit := maxModuleSpins
	if b.ptpIndex < 0 {
		limit = maxSpins
	}
	sequence := atomic.LoadUint32(&b.sequence)
	for spins := 0; sequence&1 != 0 && spins < limit; spins++ {
		pause()
		if next := atomic.LoadUint32(&b.sequence); next != sequence {
			sequence, spins = next, 0
		}
	}
	return sequence
}

func (c *Clock) isDisrupted(file *block) bool {
	return c.vmclock != nil && atomic.LoadUint32(&file.flags)&flagVMClock != 0 &&
		atomic.LoadUint64(&c.vmclock.disruptionMarker) != atomic.LoadUint64(&file.disruptionMarker)
}

// read tries the shortcut first. A formula that is too new for the counter reading is anchored after
// it, so no shortcut holds it. Only x86-64 has shortcuts, and there loads keep their order.
func (c *Clock) read(offset uintptr) (Reading, FleetID, error) {
	if cpuCounter != counterTSC || c.file == nil {
		return c.readFormula(offset)
	}
	counter, zero := readCPUCounter()
	page := c.page.plus(offset)
	sequence := atomic.LoadUint32(&page.sequence) &^ 1
	f := &page.slots[sequence>>1&1]
	// A writer clears another boot's formula before it changes the id.
	if *(*uint64)(unsafe.Add(unsafe.Pointer(c.watched), offset)) != c.expected ||
		c.vmclock != nil && c.vmclock.disruptionMarker != c.file.disruptionMarker {
		return c.readFormula(offset)
	}
	now, holds, id := f.shortcut.at(counter), f.shortcut.isUsual(counter), f.fleetID
	if !holds {
		now, holds = f.unusualShortcutAt(counter)
	}
	if !holds || atomic.LoadUint32(&page.plus(zero).sequence) != sequence {
		return c.readFormula(offset)
	}
	return now, id, nil
}

// readFormula reads any formula, in any state of the page.
func (c *Clock) readFormula(offset uintptr) (Reading, FleetID, error) {
	if c.file == nil {
		return noTime, 0, os.ErrClosed
	}
	if offset == utcOffset && atomic.LoadUint32(&c.file.flags)&flagCNTVCT != 0 {
		offset = cntvctOffset
	}
	file := c.file.plus(offset)
	page := file
	if atomic.LoadUint64(&file.inModule) != 0 { // A restart may have left the module.
		page = c.page.plus(offset)
	}
	for {
		sequence := page.settledSequence()
		f := &page.slots[sequence>>1&1]
		counter, known := c.readCounter(f.counter)
		now, id, err := noTime, FleetID(0), ErrNoTime
		if known && file.bootID == c.bootID && f.holdsAt(counter) && !c.isDisrupted(file) {
			now, id, err = f.at(counter), f.fleetID, nil
		}
		if loadAfter(&page.sequence, counter) == sequence {
			return now, id, err
		}
	}
}
