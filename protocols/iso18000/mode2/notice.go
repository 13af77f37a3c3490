package mode2

import (
	"fmt"
	"math"
	"slices"

	"github.com/rfidd/rfidd/protocols"
)

// The reasons for dropping a notification, beyond those that all engines share.
const (
	unconfirmed protocols.Rejection = "unconfirmed"  // its TagID was corrected or doubtful, and is new
	noSync      protocols.Rejection = "no_sync"      // its TagID came without an S-CH
	blackListed protocols.Rejection = "black_listed" // 5.3.4.2.1
)

// notice is one tag's notification.
type notice struct {
	syncSlot // the first that was heard
	// words are the TagID, its repeat and the two of data, as far as they have come.
	words     [4]word
	count     int
	rejection protocols.Rejection // why it names no tag
	data      bool                // the words of data can be trusted
}

func (n *notice) id() tagID { return tagID(n.words[0].value) }

// expected is how many words the tag is known to send.
func (n *notice) expected() int {
	switch {
	case n.count == 0 || n.tagType == readWrite || n.words[0].verdict == broken || !n.id().continues():
		return 1
	case !n.repeated() || !tagID(n.words[1].value).continues():
		return 2
	}
	return len(n.words)
}

// repeated tells whether MID3 and MID4 bear the TagID out. Their MemoryID is their own.
func (n *notice) repeated() bool {
	return n.count > 1 && n.words[1].verdict != broken && n.words[1].value>>2 == n.words[0].value>>2
}

// finish is when the notification ends, as far as that is known yet.
func (n *notice) finish() float64 {
	if n.count == 0 {
		return n.end + (idSlot+2)*slot
	}
	return n.words[0].start + float64(2*slot*n.expected())
}

func (n *notice) tagData() uint64 { return uint64(n.words[2].value)<<32 | uint64(n.words[3].value) }

func (n *notice) read(c clock) protocols.Read {
	details := n.id().fields(n.tagType)
	if n.tagType != readWrite {
		details = append(details, protocols.Bool("rfu", n.id().hasRFU()))
	}
	if n.data {
		details = append(details, protocols.Text("data", wordText(n.words[2].value)+wordText(n.words[3].value)))
	}
	details = append(details, protocols.Bool("corrected", n.words[0].verdict == corrected))
	return protocols.Read{Time: int64(c.samples(n.words[0].start)), ID: n.id().String(), Signal: n.words[0].signal, Details: details}
}

// reportSlot counts the notification as a slot. One that lost its TagID has most likely collided.
func (n *notice) reportSlot(hooks protocols.Hooks) {
	switch n.rejection {
	case protocols.CutShort:
	case protocols.NoReply, protocols.BadCRC:
		hooks.Slot(protocols.Collided)
	default:
		hooks.Slot(protocols.Single)
	}
}

// wordText gives a word of the MIN-CH.
func wordText(v uint32) string {
	return fmt.Sprintf("%02X%02X%02X%02X", whiten(byte(v>>24)), whiten(byte(v>>16)), whiten(byte(v>>8)), whiten(byte(v)))
}

// noticeSink is told of notifications, and keeps none.
type noticeSink interface {
	opened(n *notice)
	closed(n *notice)
	// stray takes a good TagID that belongs to no notification.
	stray(w word)
}

// notices puts slots together into notifications, of which several may overlap.
type notices struct {
	sink   noticeSink
	open   []notice
	recent [recentTags]sighting // a ring
	latest int
}

// sighting is a TagID that has passed its CRC, with or without help.
type sighting struct {
	at      float64
	tagType tagType
	id      tagID
	data    uint64
	used    bool
}

const (
	maxOpen = 16
	// A repeat confirms a TagID if it comes within confirmSeconds, and before recentTags others.
	recentTags, confirmSeconds = 512, 30
	// slip is how far, in ticks, a slot may be from its place: 500 ppm over the S-CH, and some more.
	slip = slowBit * 3 / 4
)

func newNotices(sink noticeSink) *notices {
	return &notices{sink: sink, open: make([]notice, 0, maxOpen)}
}

// find returns the open notification whose S-CH ends at about a tick, or nil.
func (ns *notices) find(t tagType, end float64) *notice {
	for i := range ns.open {
		if n := &ns.open[i]; n.tagType == t && math.Abs(n.end-end) < slip {
			return n
		}
	}
	return nil
}

func (ns *notices) sync(s syncSlot) {
	if n := ns.find(s.tagType, s.end); n != nil {
		n.end = s.end
	} else if len(ns.open) < maxOpen {
		ns.open = append(ns.open, notice{syncSlot: s})
		ns.sink.opened(&ns.open[len(ns.open)-1])
	}
}

func (ns *notices) word(w word) {
	for i := range ns.open {
		if n := &ns.open[i]; n.takes(w) {
			n.words[n.count] = w
			if n.count++; n.count == n.expected() {
				ns.close(i, "")
			}
			return
		}
	}
	if w.trained && w.verdict == clean {
		ns.sink.stray(w)
	}
}

func (n *notice) takes(w word) bool {
	if n.count > 0 {
		return math.Abs(w.start-n.words[n.count-1].start-2*slot) < slip
	}
	slots := math.Round((w.start - n.end) / slot)
	return w.trained && slots >= 1 && slots <= latestIDSlot && math.Abs(w.start-n.end-slots*slot) < slip
}

// expire closes the notifications whose next word should have ended before a tick.
func (ns *notices) expire(now float64) {
	for i := 0; i < len(ns.open); i++ {
		n := &ns.open[i]
		due := n.end + (latestIDSlot+2)*slot
		if n.count > 0 {
			due = n.words[n.count-1].start + 4*slot
		}
		if now > due+2*slowBit {
			ns.close(i, protocols.NoReply)
			i--
		}
	}
}

// flush closes them all, as no more of them will come.
func (ns *notices) flush() {
	for len(ns.open) > 0 {
		ns.close(0, protocols.CutShort)
	}
}

// close judges a notification. missing is the rejection if it has no TagID at all.
func (ns *notices) close(i int, missing protocols.Rejection) {
	switch n := &ns.open[i]; {
	case n.count == 0:
		n.rejection = missing
	case n.words[0].verdict == broken:
		n.rejection = protocols.BadCRC
	default:
		ns.confirm(n)
	}
	ns.sink.closed(&ns.open[i])
	ns.open = slices.Delete(ns.open, i, i+1)
}

// confirm holds back what may be the work of noise until it has been heard twice. A Fire code
// takes about one random word in 1,300 for one that it can correct.
func (ns *notices) confirm(n *notice) {
	index := slices.IndexFunc(ns.recent[:], func(s sighting) bool { return s.id == n.id() && s.tagType == n.tagType && s.used })
	known := index >= 0 && n.end-ns.recent[index].at < confirmSeconds*tickRate
	if index < 0 {
		ns.latest = (ns.latest + 1) % recentTags
		index, ns.recent[ns.latest] = ns.latest, sighting{tagType: n.tagType, id: n.id(), used: true}
	}
	last := &ns.recent[index]
	last.at = n.end
	if !n.words[0].sure() && !known && !n.repeated() {
		n.rejection = unconfirmed
	}
	if n.count == len(n.words) && max(n.words[2].verdict, n.words[3].verdict) != broken {
		n.data = n.words[2].sure() && n.words[3].sure() || known && last.data == n.tagData()
		last.data = n.tagData()
	}
}

func (w word) sure() bool { return w.verdict == clean && !w.doubtful }
