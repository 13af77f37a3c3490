package typed

import "github.com/rfidd/rfidd/protocols"

// The types of Simple Sensor (table B.1). Those from longSensor on have a block of 48 bits.
const (
	temperature14 = iota
	temperature28
	humidity
	impact
	tilt
	longSensor = 8
)

var sensorKinds = [...]string{
	temperature14: "temperature", temperature28: "temperature", humidity: "humidity", impact: "impact", tilt: "tilt",
}

// sensorCodes are the fields between a block's type and its alarms. The widths in our copy of
// table B.1 fall three bits short, so all places after the span's are unconfirmed, and no source
// says what the codes mean.
var sensorCodes = [...]struct {
	name    string
	bits    int
	sampled bool // sensors of impact and tilt have null values here
}{
	{"sensor_span_code", 3, false},
	{"sensor_accuracy_code", 2, false},
	{"sensor_sampling_code", 4, true},
	{"sensor_high_limit_code", 3, false},
	{"sensor_low_limit_code", 3, true},
	{"sensor_monitor_delay_code", 3, true},
	{"sensor_high_alarm_delay_code", 3, false},
	{"sensor_low_alarm_delay_code", 3, true},
}

// appendSensor describes the Simple Sensor block with which a page begins (annex B).
func appendSensor(fields []protocols.Field, page protocols.Bits) []protocols.Field {
	kind := page.Uint(0, 4)
	fields = append(fields, number("sensor_type", page, 0, 4))
	if kind >= longSensor {
		return append(fields, protocols.Text("sensor_block", page.Hex(0, 48)))
	}
	fields = append(fields, protocols.Text("sensor_block", page.Hex(0, 32)), number("sensor_alarms", page, 28, 4))
	if kind > tilt {
		return fields
	}
	fields = append(fields, protocols.Text("sensor_kind", sensorKinds[kind]))
	offset := 4
	for _, code := range sensorCodes {
		if !code.sampled || kind < impact {
			fields = append(fields, number(code.name, page, offset, code.bits))
		}
		offset += code.bits
	}
	if kind == temperature14 { // table B.3
		centre := -22 + 7*int64(page.Uint(4, 3))
		fields = append(fields, protocols.Int("sensor_span_low_c", centre-7), protocols.Int("sensor_span_high_c", centre+7))
	}
	return fields
}
