// SPDX-License-Identifier: MIT OR GPL-2.0

package meshclock

import "syscall"

const cpuCounter = counterCNTVCT

// On arm64, the Go runtime cannot handle a signal in a call to the vDSO that is not its own.
func findVDSOClock() uintptr { return 0 }

func callVDSO(uintptr, int64, *syscall.Timespec) int32 { return -int32(syscall.ENOSYS) }
