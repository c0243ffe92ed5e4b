// SPDX-License-Identifier: MIT OR GPL-2.0

package meshclock

// The layout of include/meshclock/page.h and device.h, which say what each field means.

const (
	pageMagic   = 0x4b4c434d
	pageVersion = 1
	pageSize    = 4096
	periodShift = 56

	utcOffset    = 0
	fleetOffset  = 1024
	cntvctOffset = 3072

	counterTSC          = 1
	counterMonotonicRaw = 2
	counterCNTVCT       = 3

	flagCNTVCT  = 0x1
	flagVMClock = 0x2

	fleetDriftShift = 9

	vmclockMagic   = 0x4b4c4356
	vmclockVersion = 1
)

type line struct {
	origin uint64
	rate   uint64
}

type shortcut struct {
	start       uint64
	usualCycles uint64
	cycles      uint64
	slewCycles  uint64
	time        line
	earliest    line
	latest      line
}

type formula struct {
	anchor        uint64
	time          int64
	slewPeriod    uint64
	slewCycles    uint64
	period        uint64
	earliest      int64
	latest        int64
	minPeriod     uint64
	maxPeriod     uint64
	freshCycles   uint64
	status        Status
	counter       uint32
	_             [16]byte // The difference clock.
	nominalPeriod uint64
	_             [32]byte // Statistics, and TAI.
	leapTime      int64
	leap          int32
	_             uint32
	fleetID       FleetID
	timeFraction  uint64
	shortcut      shortcut
}

// A block is a struct meshclock_page. A mapped page has one at each of the offsets above.
type block struct {
	magic            uint32
	version          uint32
	sequence         uint32
	ptpIndex         int32
	bootID           [2]uint64
	inModule         uint64
	disruptionMarker uint64
	flags            uint32
	_                [3]uint32
	slots            [2]formula
}

type vmclock struct {
	magic            uint32
	_                uint32
	version          uint16
	_                [6]byte
	disruptionMarker uint64
}
