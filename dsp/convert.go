package dsp

import (
	"encoding/binary"
	"math"
)

// FromInt16 converts every whole sample in src, a little-endian int16 each for I and Q, into dst.
func FromInt16(dst []complex64, src []byte) { fromInt16Portable(dst[:len(src)/4], src) }

// FromInt8 converts every whole sample in src, an int8 each for I and Q, into dst.
func FromInt8(dst []complex64, src []byte) { fromInt8Portable(dst[:len(src)/2], src) }

// FromUint8 converts every whole sample in src, a byte each for I and Q, into dst.
func FromUint8(dst []complex64, src []byte) { fromUint8Portable(dst[:len(src)/2], src) }

// FromFloat32 converts every whole sample in src, a little-endian float32 each for I and Q, into dst.
func FromFloat32(dst []complex64, src []byte) { fromFloat32Portable(dst[:len(src)/8], src) }

func fromInt16Portable(dst []complex64, src []byte) {
	for i := range dst {
		v := binary.LittleEndian.Uint32(src[4*i:])
		dst[i] = complex(float32(int16(v))/(1<<15), float32(int16(v>>16))/(1<<15))
	}
}

func fromInt8Portable(dst []complex64, src []byte) {
	for i := range dst {
		dst[i] = complex(float32(int8(src[2*i]))/128, float32(int8(src[2*i+1]))/128)
	}
}

func fromUint8Portable(dst []complex64, src []byte) {
	for i := range dst {
		dst[i] = complex((float32(src[2*i])-127.5)/128, (float32(src[2*i+1])-127.5)/128)
	}
}

func fromFloat32Portable(dst []complex64, src []byte) {
	for i := range dst {
		v := binary.LittleEndian.Uint64(src[8*i:])
		dst[i] = complex(finiteFromBits(uint32(v)), finiteFromBits(uint32(v>>32)))
	}
}

// finiteFromBits returns the float32 with these bits, or 0 if that is NaN or infinite.
func finiteFromBits(bits uint32) float32 {
	const exponent = 0x7F800000
	if bits&exponent == exponent {
		return 0
	}
	return math.Float32frombits(bits)
}
