// SPDX-License-Identifier: MIT OR GPL-2.0

package meshclock

import (
	"os"
	"testing"
	"unsafe"
)

// The struct sample of tests/languages/write_samples.c: what C gives for a formula and a counter reading.
type sample struct {
	formula     formula
	counter     uint64
	holds       uint32
	hasShortcut uint32
	general     Reading
	shortcut    Reading
}

func loadSamples(t *testing.T) []sample {
	path := os.Getenv("MESHCLOCK_SAMPLES")
	if path == "" {
		t.Skip("it needs the C reader's answers; run `make test-languages`")
	}
	bytes, err := os.ReadFile(path)
	size := int(unsafe.Sizeof(sample{}))
	if err != nil || len(bytes) == 0 || len(bytes)%size != 0 {
		t.Fatalf("%s does not hold samples of %d bytes: %v", path, size, err)
	}
	return unsafe.Slice((*sample)(unsafe.Pointer(&bytes[0])), len(bytes)/size)
}

func TestTheFormulaGivesTheSameNanosecondsAsC(t *testing.T) {
	for _, s := range loadSamples(t) {
		now, holds := s.formula.at(s.counter), s.formula.holdsAt(s.counter)
		if now != s.general || holds != (s.holds != 0) {
			t.Fatalf("got %+v and %v for %+v", now, holds, s)
		}
	}
}

func TestTheShortcutHoldsWhereItDoesInCAndGivesTheSameNanoseconds(t *testing.T) {
	for _, s := range loadSamples(t) {
		now, holds := s.formula.shortcut.at(s.counter), s.formula.shortcut.isUsual(s.counter)
		if !holds {
			now, holds = s.formula.unusualShortcutAt(s.counter)
		}
		if holds != (s.hasShortcut != 0) || holds && now != s.shortcut {
			t.Fatalf("got %+v and %v for %+v", now, holds, s)
		}
	}
}
