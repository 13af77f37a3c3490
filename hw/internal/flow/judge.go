package flow

import (
	"math"
	"time"
)

// Now is the clock that a Judge goes by. Tests on the sample clock put that in its place.
var Now = time.Now

// Judge finds lost samples in a stream that does not report them, from how far their count lags
// behind the clock. A busy host makes samples late, but some in every window come promptly. So it
// is a loss if the least lag in a window is greater than that in the window before.
type Judge struct {
	rate, tolerance float64
	began           time.Time
	count, closes   int64
	least, before   float64 // lags in seconds
}

const (
	windowSeconds = 0.5
	// maxDrift is by how much a crystal and a slewed system clock can differ.
	maxDrift = 1000e-6
)

// NewJudge returns a judge that overlooks a loss shorter than jitter.
func NewJudge(rate float64, jitter time.Duration) *Judge {
	return &Judge{
		rate: rate, tolerance: jitter.Seconds() + maxDrift*windowSeconds,
		closes: int64(windowSeconds * rate), least: math.Inf(1), before: math.Inf(1),
	}
}

// Count takes note of n samples that have just come, and returns how many are now known to be lost.
func (j *Judge) Count(n int) (lost int64) {
	now := Now()
	if j.count == 0 {
		j.began = now
	}
	j.count += int64(n)
	j.least = min(j.least, now.Sub(j.began).Seconds()-float64(j.count)/j.rate)
	if j.count < j.closes {
		return 0
	}
	if step := j.least - j.before; step > j.tolerance {
		lost = int64(math.Round(step * j.rate))
	}
	j.before, j.least, j.closes = j.least, math.Inf(1), j.count+int64(windowSeconds*j.rate)
	return lost
}
