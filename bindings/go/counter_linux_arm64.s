// SPDX-License-Identifier: MIT OR GPL-2.0

#include "textflag.h"

#define SY $15
#define ISHLD $9

TEXT ·readCPUCounter(SB), NOSPLIT, $0-16
	ISB  SY
	MRS  CNTVCT_EL0, R0
	MOVD R0, counter+0(FP)
	EOR  R0, R0, R1
	MOVD R1, zero+8(FP)
	RET

TEXT ·loadAfter(SB), NOSPLIT, $0-20
	MOVD  word+0(FP), R0
	MOVD  counter+8(FP), R1
	EOR   R1, R1, R1
	DMB   ISHLD
	MOVWU (R0)(R1), R0
	MOVW  R0, ret+16(FP)
	RET

// ISB waits, where YIELD mostly does nothing.
TEXT ·pause(SB), NOSPLIT, $0-0
	ISB SY
	RET
