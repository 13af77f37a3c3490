package enginetest

import (
	"runtime"
	"syscall"
	"testing"
	"time"
)

// Speed reports how many times faster than real time run is, which works through so many seconds
// of air. It counts the processor time of all threads, to which other programs add little, and
// repeats run until that is long enough to measure.
func Speed(b *testing.B, airSeconds float64, run func()) {
	const enough = 300 * time.Millisecond
	runtime.GC() // of what the setting up has left
	began, runs := processorTime(b), 0
	for b.Loop() {
		for from := processorTime(b); processorTime(b)-from < enough; runs++ {
			run()
		}
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(float64(runs)*airSeconds/(processorTime(b)-began).Seconds(), "x-real-time")
}

func processorTime(tb testing.TB) time.Duration {
	var usage syscall.Rusage
	if err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage); err != nil {
		tb.Fatal(err)
	}
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}
