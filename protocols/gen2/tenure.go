package gen2

// tenure follows whether a reader holds the air: it sends one command after another on an unbroken
// carrier, and a CRC has shown that they are Gen2's.
type tenure struct {
	changed func(at int64, held bool) // or nil

	running, held bool
	since, until  float64
}

const (
	// vacancySeconds is how long the air may lie idle within a hold, beyond the time for a reply.
	vacancySeconds = 1e-3
	// longestHoldSeconds bounds the time after one command. It is that for which modulation
	// silences the tags of ISO/IEC 18000-64, which share the band.
	longestHoldSeconds = 25e-3
)

// OnHold has changed called whenever a reader takes the air or gives it up. While it holds it, a
// listener for another protocol could hear nothing. Feed and Flush make the calls, in the order of
// their times, which lie in the past: a hold begins with its first command, and is known only once
// a CRC has held.
func (l *Listener) OnHold(changed func(at int64, held bool)) { l.tenure.changed = changed }

func (h *tenure) extend(from, until float64) {
	if !h.running {
		h.running, h.since = true, from
	}
	h.until = until
}

func (h *tenure) confirm() { h.set(h.since, h.running) }

func (h *tenure) end(at float64) {
	h.running = false
	h.set(min(at, h.until), false)
}

func (h *tenure) set(at float64, held bool) {
	if held != h.held && h.changed != nil {
		h.changed(int64(at), held)
	}
	h.held = held
}
