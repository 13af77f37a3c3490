package main

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/spf13/cobra"

	"github.com/rfidd/rfidd/internal/epc"
	"github.com/rfidd/rfidd/internal/event"
	"github.com/rfidd/rfidd/internal/reader"
	"github.com/rfidd/rfidd/internal/units"
	"github.com/rfidd/rfidd/protocols"
)

func epcCommand() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use: "epc HEX|TAG-URI", Short: "Turn an EPC into its GS1 URIs and key, or a tag URI into an EPC",
		Example: "  rfidd epc 3074257BF7194E4000001A85\n  rfidd epc urn:epc:tag:sgtin-96:3.0614141.812345.6789",
		Args: func(cmd *cobra.Command, args []string) error {
			return oneArgument("EPC in hexadecimal, or tag URI")(cmd, args[:min(len(args), 1)]) // more are its further words
		},
		RunE: func(cmd *cobra.Command, args []string) error {
			hex, err := epcHex(strings.Join(args, " ")) // so that words of hexadecimal need no quotes
			if err != nil {
				return reader.Refusal{Err: err}
			}
			return printLines(cmd.OutOrStdout(), layOutEPC(describeEPC(hex), asJSON)...)
		},
	}
	addJSONFlag(cmd, &asJSON)
	return cmd
}

// epcHex returns the EPC that a user means by some hexadecimal or a tag URI.
func epcHex(text string) (string, error) {
	// A copy from a document brings marks that cannot be seen, such as a byte-order mark.
	text = strings.TrimFunc(text, func(r rune) bool { return unicode.IsSpace(r) || unicode.Is(unicode.Cf, r) })
	lower := strings.ToLower(text)
	if strings.HasPrefix(lower, "urn:") {
		return epc.Encode(text)
	}
	// A dump may have 0x before each byte or word, and commas between.
	words := strings.FieldsFunc(lower, func(r rune) bool { return unicode.IsSpace(r) || r == ',' })
	for i := range words {
		words[i] = strings.TrimPrefix(words[i], "0x")
	}
	digits := strings.Join(words, "")

	// Some encodings end within a byte, and are written so.
	if padded, err := units.Hex(digits + "0"); err == nil {
		hex := fmt.Sprintf("%X", padded)
		if id, err := epc.Decode(hex[:len(hex)-1]); err == nil && !strings.HasSuffix(id.Encoding, "-96") {
			return hex, nil
		}
	}
	value, err := units.Hex(digits)
	switch {
	case err != nil:
		return "", fmt.Errorf("%q is no tag URI, and an EPC %w", text, err)
	case len(value) == 0:
		return "", errors.New("the EPC has no digits")
	}
	return fmt.Sprintf("%X", value), nil
}

// describeEPC lists what an EPC stands for, or why that is not known.
func describeEPC(hex string) []protocols.Field {
	id, err := epc.Decode(hex)
	if err != nil {
		return []protocols.Field{protocols.Text("hex", hex), protocols.Text("reason", err.Error()+pcHint(hex))}
	}
	return slices.DeleteFunc([]protocols.Field{
		protocols.Text("hex", hex), protocols.Text("uri", id.URI), protocols.Text("tag_uri", id.TagURI),
		protocols.Text("encoding", id.Encoding), {Name: "filter", Value: id.Filter, Literal: true},
		protocols.Text("company_prefix", id.CompanyPrefix),
		protocols.Text(id.Key.Name, id.Key.Value), protocols.Text(id.Serial.Name, id.Serial.Value),
		protocols.Text("element_string", id.ElementString()),
	}, func(f protocols.Field) bool { return f.Value == "" })
}

// pcHint points out an EPC that was copied with the PC before it, and perhaps the CRC before that,
// as they lie in a tag's memory.
func pcHint(hex string) string {
	const wordDigits, lengthShift = 4, 11 // the PC begins with the EPC's length in words: Gen2 6.3.2.1.2.2
	for at := wordDigits; at <= 2*wordDigits && at < len(hex); at += wordDigits {
		pc, _ := strconv.ParseUint(hex[at-wordDigits:at], 16, 16) // epcHex has checked the digits
		if _, err := epc.Decode(hex[at:]); err == nil && int(pc>>lengthShift)*wordDigits == len(hex)-at {
			return fmt.Sprintf("; if %04X is the PC, the EPC is %s", pc, hex[at:])
		}
	}
	return ""
}

func layOutEPC(fields []protocols.Field, asJSON bool) (lines []string) {
	if !asJSON {
		for _, f := range fields {
			lines = append(lines, event.Printable(pad(f.Name, 16)+f.Value))
		}
		return lines
	}
	o := event.Begin(nil)
	for _, f := range fields {
		if n, err := strconv.ParseInt(f.Value, 10, 64); f.Literal && err == nil {
			o = o.Int(f.Name, n)
		} else {
			o = o.Text(f.Name, f.Value)
		}
	}
	return []string{string(o.End())}
}
