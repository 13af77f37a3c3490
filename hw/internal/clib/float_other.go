//go:build !amd64 && !arm64

package clib

// floatCall is 0 where no library can be loaded.
const floatCall = 0
