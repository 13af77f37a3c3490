package typedtags

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/rfidd/rfidd/protocols"
)

// Group is some tags that are alike.
type Group struct {
	// ID is the TID of the one tag, if Count is 0: whole pages, or a TID-U without its CRC.
	ID    []byte
	Count int // of tags with random TIDs
	Content

	EbN0dB     float64 // at the tag's own bit rate
	Encoding   Encoding
	ClockError *float64      // as a share of table 8's tolerance, −1 (slow) to 1; nil draws one for each tag
	Drift      float64       // the most that the clock swings within a page, as a fraction; the standard has no figure
	MaxHoldOff time.Duration // 0 for the least, 30 ms
	Arrive     time.Duration // on the sample clock
	Leave      time.Duration // 0 for never
}

// Content is what a tag's message holds. Fields of a TID-U and of a TID-S cannot be mixed.
type Content struct {
	Format Format // of random TIDs; an ID tells its own

	Data []byte // after a TID-U, filled up with zeros to whole pages

	UII    []byte // after a TID-S, in whole words; nil for 96 random bits
	AFI    byte   // 0 for none
	Item   []byte // item-related data, filled up with zeros to whole words
	DSFID  byte   // of Item
	Sensor []byte // a Simple Sensor block of 4 or 6 bytes
	// LockBits is the boundary to which the UII segment is padded: 16, 32 or 64, or 0 for 16.
	LockBits int
}

// Encoding is how a tag sends its pages.
type Encoding uint8

// The encodings of 6.2.9.
const (
	AnyEncoding Encoding = iota // drawn for each tag
	PPE
	Miller
	MillerLinked // with page link bits
)

// Format is the kind of a TID.
type Format uint8

// The formats of 6.3.2.
const (
	AnyFormat Format = iota // E0 if the content has a part of a TID-S message, and else TID-U
	TIDU
	E0
	E2
	E3
)

// ParseEncoding takes "ppe", "miller2", "miller2-linked", or "" for any.
func ParseEncoding(name string) (Encoding, error) {
	i, err := choose("encoding", name, "", "ppe", "miller2", "miller2-linked")
	return Encoding(i), err
}

// ParseFormat takes "tid-u", "e0", "e2", "e3", or "" for any.
func ParseFormat(name string) (Format, error) {
	i, err := choose("format", name, "", "tid-u", "e0", "e2", "e3")
	return Format(i), err
}

func choose(key, name string, names ...string) (int, error) {
	if i := slices.Index(names, strings.ToLower(name)); i >= 0 {
		return i, nil
	}
	return 0, refuse(key, fmt.Sprintf("must be one of %s, got %q", strings.Join(names[1:], ", "), name))
}

func refuse(key, reason string) error {
	return &protocols.SettingError{Key: key, Reason: reason}
}

const (
	mostUIIBytes  = 2 * (31 - 2) // the PC's length has five bits, and counts itself and the CRC
	mostItemBytes = 2 * (63 - 2) // likewise with six bits
	mostDataBytes = 8 * 254
	mostDrift     = 0.05
)

// Validate returns a *protocols.SettingError if there can be no such tags. New takes only valid groups.
func (g Group) Validate() error {
	switch {
	case g.Count < 0:
		return refuse("count", fmt.Sprintf("must not be negative, got %d", g.Count))
	case g.Count > 0 && len(g.ID) > 0:
		return refuse("id", "names one tag, so it cannot go with a count")
	case g.ClockError != nil && !(math.Abs(*g.ClockError) <= 1):
		return refuse("clock_error", fmt.Sprintf("must be from -1 to 1, got %g", *g.ClockError))
	case !(g.Drift >= 0 && g.Drift <= mostDrift):
		return refuse("drift", fmt.Sprintf("must be from 0 to %g, got %g", mostDrift, g.Drift))
	case g.MaxHoldOff != 0 && g.MaxHoldOff < leastHoldOff:
		return refuse("max_hold_off", fmt.Sprintf("must be at least %v, got %v", leastHoldOff, g.MaxHoldOff))
	case g.Count == 0:
		if err := validateID(g.ID); err != nil {
			return err
		}
	}
	return g.validate(g.format())
}

func validateID(id []byte) error {
	switch {
	case len(id) != 6 && len(id) < 8:
		return refuse("id", fmt.Sprintf("must have at least 16 hex digits, or 12 for a TID-U without its CRC, got %d", 2*len(id)))
	case formatOf(id) == AnyFormat:
		return refuse("id", fmt.Sprintf("must begin with 00 to 7F, E0, E2 or E3, got %02X", id[0]))
	case formatOf(id) != TIDU:
		if want := 8 * tidPages(id); len(id) != want {
			return refuse("id", fmt.Sprintf("must have %d hex digits with this class and header, got %d", 2*want, 2*len(id)))
		}
	case len(id) > 6 && !slices.Equal(id, sealTIDU(id[:6])):
		return refuse("id", fmt.Sprintf("must be %X, a TID-U with its CRC, or only the first 12 digits", sealTIDU(id[:6])))
	}
	return nil
}

func (g Group) validate(format Format) error {
	switch {
	case g.Format != AnyFormat && g.Format != format:
		return refuse("format", "is not that of the id")
	case format == TIDU && g.structured():
		return refuse("format", "a TID-U has no uii, afi, item or sensor: use e0, e2 or e3")
	case format != TIDU && len(g.Data) > 0:
		return refuse("data", "only a TID-U has it: use uii or item")
	case len(g.Data) > 0 && g.Count == 0 && g.ID[0]&withData == 0:
		return refuse("data", fmt.Sprintf("needs an id that begins with 40 to 7F, got %02X", g.ID[0]))
	case len(g.Data) > mostDataBytes:
		return refuse("data", fmt.Sprintf("must have at most %d bytes, got %d", mostDataBytes, len(g.Data)))
	case len(g.UII) > mostUIIBytes || len(g.UII)%2 != 0:
		return refuse("uii", fmt.Sprintf("must have an even number of bytes up to %d, got %d", mostUIIBytes, len(g.UII)))
	case len(g.Item) > mostItemBytes:
		return refuse("item", fmt.Sprintf("must have at most %d bytes, got %d", mostItemBytes, len(g.Item)))
	case len(g.Sensor) > 0 && len(g.Sensor) != 4+2*int(g.Sensor[0]>>7):
		return refuse("sensor", fmt.Sprintf("must have 4 bytes, or 6 if its first bit is 1, got %d", len(g.Sensor)))
	case !slices.Contains([]int{0, 16, 32, 64}, g.LockBits):
		return refuse("lock_bits", fmt.Sprintf("must be 16, 32 or 64, got %d", g.LockBits))
	}
	return nil
}

func (c Content) structured() bool { return len(c.UII)+len(c.Item)+len(c.Sensor) > 0 || c.AFI != 0 }

func (g Group) format() Format {
	switch {
	case g.Count == 0:
		return formatOf(g.ID)
	case g.Format != AnyFormat:
		return g.Format
	case g.structured():
		return E0
	}
	return TIDU
}
