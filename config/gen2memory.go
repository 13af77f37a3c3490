package config

import (
	"encoding/binary"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/rfidd/rfidd/internal/sim/gen2tags"
	"github.com/rfidd/rfidd/internal/units"
	"github.com/rfidd/rfidd/protocols"
	"github.com/rfidd/rfidd/protocols/gen2"
)

// This file is the Gen2 keys that concern a tag's memory.

// selectActions names the rows of table 6.20 by what they do to the set of tags with SL, or with A.
var selectActions = []string{"only", "add", "narrow", "flip", "except", "remove", "add-others", "flip-others"}

const (
	mostWords    = 1 << 16
	mostMaskBits = 255 // table 6.19
)

func readGen2Filters(s section, into *gen2.Settings) {
	for _, item := range s.items("filters", gen2.MaxFilters) {
		f := gen2.Filter{Bank: gen2.EPCBank, Target: gen2.SL}
		choice(item, "bank", &f.Bank, gen2.EPCBank, gen2.TIDBank, gen2.UserBank)
		choice(item, "target", &f.Target, gen2.SL, gen2.S0, gen2.S1, gen2.S2, gen2.S3)
		if item.flag("truncate", &f.Truncate); f.Bank == gen2.EPCBank {
			f.Pointer = 32 // where the EPC starts
		}
		item.integer("pointer", &f.Pointer, 0, 16*mostWords)
		if slices.ContainsFunc(into.Filters, func(before gen2.Filter) bool { return before.Target == f.Target }) {
			f.Action = 1
		}
		parse(item, "action", &f.Action, func(text string) (uint8, error) {
			if row, err := strconv.Atoi(text); err == nil && len(text) == 1 && row < len(selectActions) {
				return uint8(row), nil
			} else if row, err := strconv.ParseUint(text, 2, 3); err == nil && len(text) == 3 {
				return uint8(row), nil
			}
			name, err := choose(text, selectActions)
			return uint8(max(slices.Index(selectActions, name), 0)), err
		})
		f.Mask = readMask(item)
		if into.Filters = append(into.Filters, f); f.Target == gen2.SL {
			into.Sel = gen2.SelSL
		}
	}
	choice(s, "sel", &into.Sel, gen2.SelAll, gen2.SelSL, gen2.SelNotSL)
}

// readMask takes any number of hexadecimal digits, and of those the first so many bits.
func readMask(s section) (mask protocols.Bits) {
	var text string
	before := len(s.problems)
	if !s.text("mask", &text) && len(s.problems) == before {
		s.reject("mask", `is needed, in hexadecimal; "" matches every tag`)
	}
	data, err := units.Hex(text)
	most := 8 * len(data)
	if padded, odd := units.Hex(text + "0"); err != nil && odd == nil {
		data, most = padded, 8*len(padded)-4
	} else if err != nil {
		s.reject("mask", odd.Error())
	}
	length := most
	s.integer("mask_bits", &length, 0, min(most, mostMaskBits))
	for i := range length {
		mask.Append(uint64(data[i/8]>>(7-i%8)), 1)
	}
	return mask
}

func readGen2Spans(s section, into *gen2.Settings) {
	spans := map[gen2.Bank]*gen2.Span{gen2.TIDBank: {Bank: gen2.TIDBank}, gen2.UserBank: {Bank: gen2.UserBank}}
	given := map[string]gen2.Bank{}
	number := func(key string, bank gen2.Bank, into *int) {
		if s.integer(key, into, 0, mostWords) {
			given[key] = bank
		}
	}
	number("tid_words", gen2.TIDBank, &spans[gen2.TIDBank].Count)
	number("user_offset", gen2.UserBank, &spans[gen2.UserBank].Pointer)
	number("user_words", gen2.UserBank, &spans[gen2.UserBank].Count)
	for _, name := range s.texts("read") {
		if bank, err := choose(name, []gen2.Bank{gen2.TIDBank, gen2.UserBank}); err != nil {
			s.reject("read", err.Error())
		} else {
			into.Reads = append(into.Reads, *spans[bank])
		}
	}
	for _, key := range []string{"tid_words", "user_offset", "user_words"} {
		if bank, ok := given[key]; ok && !slices.Contains(into.Reads, *spans[bank]) {
			s.reject(key, fmt.Sprintf("has no effect unless read has %v", bank))
		}
	}
}

func readGen2Memory(s section, g *gen2tags.Group) {
	words := func(key string, into *[]byte) {
		if s.hex(key, into) && len(*into)%2 != 0 {
			s.reject(key, fmt.Sprintf("must be whole words of 4 hexadecimal digits, got %d digits", 2*len(*into)))
		}
	}
	password := func(key string, into *uint32) {
		var data []byte
		if given := s.hex(key, &data); len(data) == 4 {
			*into = binary.BigEndian.Uint32(data)
		} else if given {
			s.reject(key, "must have 8 hexadecimal digits")
		}
	}
	words("tid", &g.TID)
	words("data", &g.User)
	g.UserWords = max(32, len(g.User)/2)
	s.integer("user_words", &g.UserWords, len(g.User)/2, max(4096, len(g.User)/2))
	password("kill_password", &g.KillPassword)
	password("access_password", &g.AccessPassword)
	fields := []string{"kill-password", "access-password", "epc", "tid", "user"}
	for _, text := range s.texts("locked") {
		if name, err := choose(strings.ReplaceAll(text, "_", "-"), fields); err != nil {
			s.reject("locked", err.Error())
		} else {
			g.Locked[slices.Index(fields, name)] = true
		}
	}
	if s.integer("xpc_words", &g.XPCWords, 0, 2); g.XPCWords > 0 && max(8*len(g.EPC), g.EPCBits) > 464 { // 6.3.2.1.2.2
		s.reject("xpc_words", "leaves room for an EPC of only 464 bits")
	}
	s.integer("leave_in_write", &g.LeaveInWrite, 1, mostWords)
	s.duration("write_time", &g.WriteTime, 0, 20*time.Millisecond)
}
