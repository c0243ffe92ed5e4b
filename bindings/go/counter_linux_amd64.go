// SPDX-License-Identifier: MIT OR GPL-2.0

package meshclock

import (
	"bytes"
	"debug/elf"
	"encoding/binary"
	"os"
	"syscall"
	"unsafe"
)

const (
	cpuCounter = counterTSC

	atSysinfoEHDR = 33 // The auxiliary vector's entry for the vDSO's address.
	// Above any vDSO's size. Only the parts that its headers name are read.
	maxVDSOSize = 1 << 20
)

// callVDSO calls the vDSO's clock_gettime, which the Go runtime offers no way to do for this clock.
//
//go:noescape
func callVDSO(function uintptr, clock int64, now *syscall.Timespec) int32

// findVDSOClock gives the address of the vDSO's clock_gettime, or 0.
func findVDSOClock() uintptr {
	vector, _ := os.ReadFile("/proc/self/auxv")
	for len(vector) >= 16 && binary.LittleEndian.Uint64(vector) != atSysinfoEHDR {
		vector = vector[16:]
	}
	if len(vector) < 16 || binary.LittleEndian.Uint64(vector[8:]) == 0 {
		return 0
	}
	start := *(**byte)(unsafe.Pointer(&vector[8]))
	image, err := elf.NewFile(bytes.NewReader(unsafe.Slice(start, maxVDSOSize)))
	if err != nil {
		return 0
	}
	symbols, _ := image.DynamicSymbols()
	for _, symbol := range symbols {
		for _, segment := range image.Progs {
			if symbol.Name == "__vdso_clock_gettime" && segment.Type == elf.PT_LOAD {
				return uintptr(unsafe.Pointer(start)) + uintptr(symbol.Value-segment.Vaddr+segment.Off)
			}
		}
	}
	return 0
}
