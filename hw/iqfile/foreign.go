package iqfile

import (
	"encoding/hex"
	"errors"
	"regexp"
)

// foreignFormats are containers that are not read, by their first bytes in hexadecimal. Taking one
// for bare samples, as the message for an unknown format would suggest, gives only noise.
var foreignFormats = []struct {
	magic  *regexp.Regexp
	advice string
}{
	{regexp.MustCompile(`^(1f8b08|fd377a585a00|28b52ffd|504b0304|425a683.314159|377abcaf271c)`), "it is compressed; unpack it first"},
	{ // FLAC, Ogg, MP3, AIFF, Sun, Core Audio, Wave64 and big-endian WAV
		regexp.MustCompile(`^(664c6143|4f676753|4944330[234]00|464f524d.{8}414946|2e736e64|63616666|726966662e91|52494658)`),
		"this kind of sound file cannot be read; convert it to WAV, as with: sox FILE -L new.wav",
	},
}

// refuseForeign returns an error if head begins one of the foreignFormats.
func refuseForeign(head []byte) error {
	for _, f := range foreignFormats {
		if f.magic.MatchString(hex.EncodeToString(head[:min(len(head), 16)])) {
			return errors.New(f.advice)
		}
	}
	return nil
}
