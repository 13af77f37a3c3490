#include "textflag.h"

// A function with branch protection may be entered by a jump only through R16 or R17.
TEXT jumpWithFloat<>(SB), NOSPLIT|NOFRAME, $0-0
	FMOVD R6, F0
	MOVD  R7, R16
	JMP   (R16)

GLOBL ·floatCall(SB), RODATA, $8
DATA ·floatCall(SB)/8, $jumpWithFloat<>(SB)
