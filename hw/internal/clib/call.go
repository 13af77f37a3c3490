package clib

import (
	"math"
	"runtime"
	"sync"
	"unsafe"

	"github.com/ebitengine/purego"
)

// Func is the address of a C function that returns an int, for a Caller.
type Func uintptr

// Caller calls C from a sample loop, where it does not allocate. It serves one goroutine, and must
// be on the heap with all that the arguments point to.
type Caller struct {
	args   [8]uintptr
	buffer unsafe.Pointer
	pinner runtime.Pinner
}

// Call calls f with up to eight integers and pointers.
func (c *Caller) Call(f Func, args ...uintptr) int32 {
	result, _, _ := purego.SyscallN(uintptr(f), c.args[:copy(c.args[:], args)]...)
	if c.buffer != nil {
		c.buffer = nil
		c.pinner.Unpin()
	}
	return int32(result)
}

// CallFloat calls f with up to six integers and pointers, and one double at any place among them.
func (c *Caller) CallFloat(f Func, x float64, args ...uintptr) int32 {
	all := [8]uintptr{6: uintptr(math.Float64bits(x)), 7: uintptr(f)}
	copy(all[:6], args)
	return c.Call(Func(floatCall), all[:]...)
}

// Buffers returns an array of one pointer, to iq, which holds for the next call.
func (c *Caller) Buffers(iq []complex64) uintptr {
	c.buffer = unsafe.Pointer(unsafe.SliceData(iq))
	c.pinner.Pin(c.buffer)
	return Address(&c.buffer)
}

// Address makes an argument of a pointer into the heap.
func Address[T any](p *T) uintptr { return uintptr(unsafe.Pointer(p)) }

// Bool makes an argument of a bool.
func Bool(b bool) uintptr {
	if b {
		return 1
	}
	return 0
}

// Contexts tells a driver's devices apart in its one callback: a process has only so many
// callbacks, and cannot free them. The zero value is ready for use.
type Contexts[T any] struct {
	mu     sync.RWMutex
	last   uintptr
	values map[uintptr]*T
}

// Add returns the context by which a callback finds v.
func (c *Contexts[T]) Add(v *T) uintptr {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.values == nil {
		c.values = map[uintptr]*T{}
	}
	c.last++
	c.values[c.last] = v
	return c.last
}

// Get returns nil for a context that was removed.
func (c *Contexts[T]) Get(context uintptr) *T {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return c.values[context]
}

// Remove forgets a context.
func (c *Contexts[T]) Remove(context uintptr) {
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.values, context)
}
