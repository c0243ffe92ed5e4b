// SPDX-License-Identifier: MIT OR GPL-2.0

module meshclock.invalid/meshclock

go 1.19
