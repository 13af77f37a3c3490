#include "textflag.h"

// The System V convention has the seventh and eighth arguments above the return address.
TEXT jumpWithFloat<>(SB), NOSPLIT|NOFRAME, $0-0
	MOVQ SP, R11
	MOVQ 8(R11), X0
	MOVQ 16(R11), R11
	JMP  R11

GLOBL ·floatCall(SB), RODATA, $8
DATA ·floatCall(SB)/8, $jumpWithFloat<>(SB)
