// Package operation is both ends of POST /api/v1/operations.
package operation

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/rfidd/rfidd/config"
	"github.com/rfidd/rfidd/internal/reader"
	"github.com/rfidd/rfidd/internal/units"
	"github.com/rfidd/rfidd/protocols"
	"github.com/rfidd/rfidd/protocols/gen2"
	"github.com/rfidd/rfidd/protocols/iso18000/mode2"
)

// Path is the route's.
const Path = "/api/v1/operations"

// Request is the route's body. docs/operations.md describes each field.
type Request struct {
	Operation string  `json:"operation"`
	Protocol  string  `json:"protocol"`
	ID        *string `json:"id"` // an EPC may be empty
	Radio     string  `json:"radio,omitempty"`

	Bank   string `json:"bank,omitempty"`
	Offset int    `json:"offset,omitempty"`
	Count  int    `json:"count,omitempty"`
	Words  int    `json:"words,omitempty"` // Gen2's name for Count
	Data   string `json:"data,omitempty"`

	Password     string `json:"password,omitempty"`
	Lock         string `json:"lock,omitempty"`
	Block        bool   `json:"block,omitempty"`
	Recommission uint8  `json:"recommission,omitempty"`
	Confirm      bool   `json:"confirm,omitempty"`
	Timeout      string `json:"timeout,omitempty"`
}

const (
	defaultTimeout, maxTimeout = 5 * time.Second, time.Minute
	maxUnits                   = 1 << 20
)

var actions = []protocols.Action{
	protocols.ReadMemory, protocols.WriteMemory, protocols.WriteID, protocols.EraseMemory, protocols.LockMemory, protocols.Kill, mode2.InitMemory,
}

func wrong(field, reason string) error { return &protocols.SettingError{Key: field, Reason: reason} }

// Parse checks all that can be checked without a radio. Its error is a *protocols.SettingError,
// and never repeats the password or the data, which may be one.
func (q Request) Parse() (r reader.Request, err error) {
	r = reader.Request{Radio: q.Radio, Timeout: defaultTimeout, Operation: protocols.Operation{
		Action: protocols.Action(word(q.Operation)), Bank: strings.ReplaceAll(word(q.Bank), "_", "-"),
		Offset: q.Offset, Count: cmp.Or(q.Count, q.Words),
		Lock: protocols.LockState(word(q.Lock)), Block: q.Block, Recommission: q.Recommission,
	}}
	if !slices.Contains(actions, r.Action) {
		return r, wrong("operation", fmt.Sprintf("must be one of %v, got %.40q", actions, q.Operation))
	}
	if r.Protocol, err = config.ProtocolName(q.Protocol); err != nil {
		return r, wrong("protocol", err.Error())
	}
	if q.ID == nil {
		return r, wrong("id", "is needed, as a read gives it")
	}
	r.ID = strings.TrimPrefix(strings.ToUpper(separators.Replace(*q.ID)), "0X")
	if strings.Trim(r.ID, "0123456789ABCDEF") != "" {
		return r, wrong("id", fmt.Sprintf("must be digits, as a read gives it, got %.140q", *q.ID))
	}
	if r.Data, err = units.Hex(q.Data); err != nil {
		return r, wrong("data", err.Error())
	}
	if r.Password, err = units.Hex(q.Password); err != nil {
		return r, wrong("password", err.Error())
	}
	if q.Timeout != "" {
		if r.Timeout, err = units.Duration(q.Timeout); err != nil || r.Timeout <= 0 || r.Timeout > maxTimeout {
			return r, wrong("timeout", fmt.Sprintf("must be a time of up to %v, such as 5s, got %.40q", maxTimeout, q.Timeout))
		}
	}
	if err = cmp.Or(q.checkRange(r), checkFields(&r)); err != nil {
		return r, err
	}
	if r.Protocol == gen2.Name {
		err = gen2.CheckOperation(r.Operation)
	}
	return r, cmp.Or(err, q.checkConfirmed(r))
}

var separators = strings.NewReplacer(" ", "", ":", "", "-", "", "_", "", ".", "")

func word(text string) string {
	return strings.ReplaceAll(strings.ToLower(strings.TrimSpace(text)), "-", "_")
}

func (q Request) checkRange(r reader.Request) error {
	switch {
	case q.Count != 0 && q.Words != 0 && q.Count != q.Words:
		return wrong("words", "is another name for count; give only one")
	case r.Offset < 0 || r.Offset > maxUnits:
		return wrong("offset", fmt.Sprintf("must be from 0 to %d, got %d", maxUnits, r.Offset))
	case r.Count < 0 || r.Count > maxUnits:
		return wrong("count", fmt.Sprintf("must be from 0 to %d, got %d", maxUnits, r.Count))
	}
	return nil
}

// checkFields refuses those that would be ignored, since the tag would not get what was meant.
func checkFields(r *reader.Request) error {
	isGen2 := r.Protocol == gen2.Name
	writes := r.Action == protocols.WriteMemory || r.Action == protocols.WriteID || r.Action == mode2.InitMemory
	states := []protocols.LockState{"", protocols.Locked, protocols.PermaLocked}
	if isGen2 && r.Count == 0 {
		states = append(states, protocols.Unlocked, protocols.PermaUnlocked)
	}
	switch {
	case len(r.Data) > 0 && !writes:
		return wrong("data", "is only for writing")
	case r.Count > 0 && (writes || r.Action == protocols.Kill):
		return wrong("count", "is only for reading, erasing and locking")
	case r.Lock != "" && r.Action != protocols.LockMemory:
		return wrong("lock", "is only for locking")
	case !slices.Contains(states, r.Lock):
		return wrong("lock", fmt.Sprintf("must be one of %v here, got %.40q", states[1:], r.Lock))
	case r.Block && !isGen2:
		return wrong("block", "is only for writing to a Gen2 tag")
	case r.Recommission != 0 && (r.Action != protocols.Kill || !isGen2):
		return wrong("recommission", "is only for killing a Gen2 tag")
	}
	if r.Action == protocols.LockMemory {
		if r.Lock = cmp.Or(r.Lock, protocols.Locked); !isGen2 || r.Count > 0 {
			r.Lock = protocols.PermaLocked
		}
	}
	return nil
}

// checkConfirmed comes after checkFields, which has named the lock.
func (q Request) checkConfirmed(r reader.Request) error {
	const advice = ", and must be confirmed: set confirm to true, or give --confirm"
	switch {
	case q.Confirm:
	case r.Action == protocols.Kill:
		return wrong("confirm", "a kill cannot be undone"+advice)
	case r.Lock == protocols.PermaLocked || r.Lock == protocols.PermaUnlocked:
		return wrong("confirm", "this lock cannot be undone"+advice)
	}
	return nil
}
