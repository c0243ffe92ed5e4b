// SPDX-License-Identifier: MIT OR GPL-2.0

#include "funcdata.h"
#include "textflag.h"

TEXT ·readCPUCounter(SB), NOSPLIT, $0-16
	LFENCE
	RDTSC
	SHLQ $32, DX
	ORQ  AX, DX
	MOVQ DX, counter+0(FP)
	SHRQ $32, AX
	MOVQ AX, zero+8(FP)
	RET

TEXT ·loadAfter(SB), NOSPLIT, $0-20
	MOVQ word+0(FP), AX
	MOVQ counter+8(FP), CX
	ADDQ CX, AX
	SUBQ CX, AX
	MOVL (AX), AX
	MOVL AX, ret+16(FP)
	RET

TEXT ·pause(SB), NOSPLIT, $0-0
	PAUSE
	RET

// The vDSO checks no stack limit, so it runs inside this frame. It needs a few hundred bytes, and a
// page more if it was built with stack probes. Signals have a stack of their own.
TEXT ·callVDSO(SB), 0, $6144-28
	NO_LOCAL_POINTERS
	MOVQ function+0(FP), AX
	MOVQ clock+8(FP), DI
	MOVQ now+16(FP), SI
	LEAQ 6128(SP), CX
	CALL callOnStack<>(SB)
	MOVL AX, ret+24(FP)
	RET

// Calls AX with the stack's top at CX. It is apart from its caller because the runtime cannot unwind
// a function that sets SP, as it must to grow the stack.
TEXT callOnStack<>(SB), NOSPLIT|NOFRAME, $0-0
	MOVQ SP, BX
	ANDQ $-16, CX
	MOVQ CX, SP
	CALL AX
	MOVQ BX, SP
	RET
