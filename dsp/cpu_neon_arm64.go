//go:build !purego

package dsp

const (
	simdName = "neon"
	hasSIMD  = true // Go runs on no arm64 processor without NEON
)
