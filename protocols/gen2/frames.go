package gen2

import "github.com/rfidd/rfidd/protocols"

// This file turns what a Listener has decoded into reports.

func (l *Listener) microseconds(name string, samples float64) protocols.Field {
	return protocols.Float(name, samples/l.rate*1e6, 2)
}

func (l *Listener) reportCommand(h *heardCommand, c *command) {
	switch {
	case c.commandKind == unknown:
		l.hooks.Reject(protocols.UnknownCommand)
	case c.check == protocols.CRCBad:
		l.hooks.Reject(protocols.BadCRC)
	}
	if !l.frames {
		return
	}
	fields := c.fields()
	if l.replyEnd > 0 {
		fields = append(fields, l.microseconds("t2_us", h.start-l.replyEnd))
	}
	fields = append(fields, l.microseconds("delimiter_us", h.delimiter), l.microseconds("tari_us", h.tari),
		l.microseconds("pw_us", h.pulseWidth), l.microseconds("rtcal_us", h.rtcal))
	if h.trcal > 0 {
		fields = append(fields, l.microseconds("trcal_us", h.trcal))
		if c.commandKind == query {
			fields = append(fields, protocols.Float("blf_hz", DivideRatio(c.arg("dr")).Value()/h.trcal*l.rate, 0))
		}
	}
	l.hooks.Frame(protocols.Frame{
		Start: h.start, End: h.end, Direction: protocols.FromReader,
		Name: c.name, Bits: h.bits.Clone(), CRC: c.check, Fields: fields,
	})
}

func (l *Listener) reportReply(r *reply, rx *receiver) {
	if l.frames {
		fields := r.shape.fields(r.bits)
		if r.cutShort {
			fields = []protocols.Field{protocols.Text("error", "cut short")}
		}
		fields = append(fields,
			l.microseconds("t1_us", r.start-l.lastHeard.end), protocols.Text("encoding", rx.encoding.String()),
			protocols.Bool("pilot", rx.pilot), protocols.Float("blf_hz", l.rate/r.period, 0),
			protocols.Float("rssi_dbfs", r.signal.RSSIdBFS, 1), protocols.Float("snr_db", r.signal.SNRdB, 1),
			protocols.Float("phase_rad", r.signal.PhaseRad, 2))
		l.hooks.Frame(protocols.Frame{
			Start: r.start, End: r.end, Direction: protocols.FromTag,
			Name: r.shape.name(), Bits: r.bits.Clone(), CRC: r.check, Fields: fields,
		})
	}
	switch {
	case r.cutShort:
		l.hooks.Reject(protocols.CutShort)
	case r.check == protocols.CRCBad:
		l.hooks.Reject(protocols.BadCRC)
	case r.shape.kind == kindEPC:
		l.hooks.Read(r.read())
	}
}
