package iqfile

import (
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// nameFacts is what a file's name says of its contents. Zero values are unknown.
type nameFacts struct {
	format     format
	rate, hz   float64
	compressed bool
}

const decimal = `(\d+(?:\.\d+)?)`

// The patterns are strict because names hold other figures too: fm0-40k is no sample rate, and
// 640kHz no centre frequency.
var (
	// gqrx_20260105_093000_915000000_2000000_fc.raw
	gqrxName = regexp.MustCompile(`gqrx_\d{8}_\d{6}_(\d+)_(\d+)_fc`)
	// g001_915.25M_2000k.cu8
	rtl433Name = regexp.MustCompile(`(?:^|_)` + decimal + `m_` + decimal + `k(?:[^a-z0-9]|$)`)
	// SDRSharp_20260105_093000Z_134200Hz_IQ.wav; baseband_ is SDR++.
	recorderName = regexp.MustCompile(`^(?:sdrsharp|baseband|hdsdr|sdruno)_`)
	// 915.25MHz, 2Msps
	figureWithUnit = regexp.MustCompile(`(?:^|[^a-z0-9.,])` + decimal + `([kmg]?)(hz|sps)`)
)

// leastNamedHz is the lowest figure in hertz that can only be a centre frequency.
const leastNamedHz = 100e6

var prefixExponents = map[string]string{"k": "e3", "m": "e6", "g": "e9"}

func parseName(path string) nameFacts {
	name := strings.ToLower(filepath.Base(path))
	ending := filepath.Ext(name)
	var facts nameFacts
	facts.format, _ = parseFormat(ending) // any other ending leaves it unknown
	facts.compressed = slices.Contains([]string{".gz", ".tgz", ".xz", ".bz2", ".zst", ".zip", ".7z"}, ending)

	for _, m := range figureWithUnit.FindAllStringSubmatch(name, -1) {
		switch v := figure(m[1], m[2]); {
		case m[3] == "sps":
			facts.rate = v
		case v >= leastNamedHz || recorderName.MatchString(name):
			facts.hz = v
		}
	}
	if m := rtl433Name.FindStringSubmatch(name); m != nil {
		facts.hz, facts.rate = figure(m[1], "m"), figure(m[2], "k")
	}
	if m := gqrxName.FindStringSubmatch(name); m != nil {
		facts.hz, facts.rate = figure(m[1], ""), figure(m[2], "")
		if facts.format == (format{}) {
			facts.format.datatype = datatype{kind: float, width: 4}
		}
	}
	return facts
}

func figure(digits, prefix string) float64 {
	v, err := strconv.ParseFloat(digits+prefixExponents[prefix], 64)
	if err != nil {
		return 0
	}
	return v
}

// hasEnding says whether name ends in ending, in any letter case.
func hasEnding(name, ending string) bool { return strings.EqualFold(filepath.Ext(name), ending) }

func trimEnding(name string) string { return strings.TrimSuffix(name, filepath.Ext(name)) }
