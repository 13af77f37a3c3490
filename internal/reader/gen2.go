package reader

import (
	"fmt"

	"github.com/rfidd/rfidd/config"
	"github.com/rfidd/rfidd/internal/units"
	"github.com/rfidd/rfidd/protocols/gen2"
)

// gen2Method returns the first of the configured choices that the radio is fast enough for, or
// failing that the last.
func gen2Method(p config.Protocol, l loop) (m method) {
	var ruledOut string
	for _, c := range p.Gen2.Choices(l.sampleRate) {
		m = method{name: fmt.Sprintf("%s, %v at %s", c.Inventory, c.Encoding, units.FormatHertz(c.BLFHz)), inventoryOnly: c.EarlyACK}
		if c.Inventory == "probe" {
			m.why = ruledOut + "probing has no deadline"
			m.build = builder(gen2.NewProber, c.Settings, l)
			return m
		}
		m.build = builder(gen2.NewInterrogator, c.Settings, l)
		most := c.MaxLoopDelay(l.sampleRate)
		if l.delay <= most {
			m.why = fmt.Sprintf("%sthis meets T2 up to a loop delay of %v", ruledOut, most)
			return m
		}
		ruledOut = fmt.Sprintf("the loop delay is over the %v that is the most for %s; ", most, m.name)
		m.why, m.hopeless, m.overrun = ruledOut+"tags will not wait for their ACK", true, 4*l.delay
	}
	return m
}
