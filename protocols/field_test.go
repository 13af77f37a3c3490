package protocols

import (
	"math"
	"testing"
)

func TestFieldsAreInJSONNotation(t *testing.T) {
	for _, c := range []struct{ got, want Field }{
		{Text("a", "0012"), Field{"a", "0012", false}},
		{Int("a", -12), Field{"a", "-12", true}},
		{Bool("a", true), Field{"a", "true", true}},
		{Float("a", 1.256, 2), Field{"a", "1.26", true}},
		{Float("a", 640e3, 0), Field{"a", "640000", true}},
		{Float("a", math.NaN(), 1), Field{"a", "null", true}},
		{Float("a", math.Inf(-1), 1), Field{"a", "null", true}},
	} {
		if c.got != c.want {
			t.Errorf("got %+v, want %+v", c.got, c.want)
		}
	}
}
