//go:build amd64 || arm64

package clib

// floatCall is the address of a C function, in assembly, that moves its seventh argument to the
// first floating-point register and jumps to its eighth. purego.SyscallN passes only integers, and
// a function bound by purego allocates at every call.
var floatCall uintptr
