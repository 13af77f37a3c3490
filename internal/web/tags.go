package web

import (
	"cmp"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/rfidd/rfidd/internal/event"
	"github.com/rfidd/rfidd/internal/presence"
	"github.com/rfidd/rfidd/protocols"
)

// tagsRoute searches, sorts and pages the tags, so that what a browser gets does not grow with them.
type tagsRoute struct {
	daemon Daemon
	latest shared[[]presence.Tag]
}

type tagList struct {
	Present int               `json:"present"`
	Matched int               `json:"matched"`
	Offset  int               `json:"offset"`
	Tags    []json.RawMessage `json:"tags"`
}

const usualLimit, mostLimit, mostSearchBytes = 50, 500, 256

var tagOrders = map[string]func(a, b *presence.Tag) int{
	"id":       func(a, b *presence.Tag) int { return cmp.Compare(a.Last.ID, b.Last.ID) },
	"protocol": func(a, b *presence.Tag) int { return cmp.Compare(a.Last.Protocol, b.Last.Protocol) },
	"radio":    func(a, b *presence.Tag) int { return cmp.Compare(a.Last.Radio, b.Last.Radio) },
	"rssi":     func(a, b *presence.Tag) int { return cmp.Compare(a.Last.Signal.RSSIdBFS, b.Last.Signal.RSSIdBFS) },
	"snr":      func(a, b *presence.Tag) int { return cmp.Compare(a.Last.Signal.SNRdB, b.Last.Signal.SNRdB) },
	"reads":    func(a, b *presence.Tag) int { return cmp.Compare(a.Reads, b.Reads) },
	"age":      func(a, b *presence.Tag) int { return b.Last.Time.Compare(a.Last.Time) },
}

type tagQuery struct {
	words         []string
	order         func(a, b *presence.Tag) int
	offset, limit int
}

func parseTagQuery(values url.Values) (q tagQuery, err error) {
	if len(values.Get("q")) > mostSearchBytes {
		return q, fmt.Errorf("q: must be at most %d bytes long", mostSearchBytes)
	}
	q.words = strings.Fields(strings.ToLower(values.Get("q")))

	key, falling := strings.CutPrefix(cmp.Or(values.Get("sort"), "id"), "-")
	order, known := tagOrders[key]
	if !known {
		return q, fmt.Errorf("sort: must be id, protocol, radio, rssi, snr, reads or age, perhaps after a minus, got %.40q", key)
	}
	q.order = func(a, b *presence.Tag) int {
		if falling {
			a, b = b, a
		}
		if c := order(a, b); c != 0 {
			return c
		}
		return cmp.Or(cmp.Compare(a.Last.ID, b.Last.ID), cmp.Compare(a.Last.Radio, b.Last.Radio), cmp.Compare(a.Last.Protocol, b.Last.Protocol))
	}

	if q.offset, err = strconv.Atoi(cmp.Or(values.Get("offset"), "0")); err != nil || q.offset < 0 {
		return q, fmt.Errorf("offset: must be a whole number from 0 up, got %.40q", values.Get("offset"))
	}
	if q.limit, err = strconv.Atoi(cmp.Or(values.Get("limit"), strconv.Itoa(usualLimit))); err != nil || q.limit < 1 || q.limit > mostLimit {
		return q, fmt.Errorf("limit: must be from 1 to %d, got %.40q", mostLimit, values.Get("limit"))
	}
	return q, nil
}

// matcher returns a test for one word of a search. An id is also found as other programs print it.
func matcher(word string) func(*event.Event) bool {
	bare := cmp.Or(strings.NewReplacer(":", "", "-", "", ".", "", "_", "").Replace(strings.TrimPrefix(word, "0x")), word)
	holds := func(text, part string) bool { return strings.Contains(strings.ToLower(text), part) }
	return func(e *event.Event) bool {
		return holds(e.ID, bare) || holds(e.ID, word) || holds(e.Protocol, word) || holds(e.Radio, word) ||
			slices.ContainsFunc(e.Details, func(f protocols.Field) bool { return !f.Literal && holds(f.Value, word) })
	}
}

func (t *tagsRoute) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	q, err := parseTagQuery(r.URL.Query())
	if err != nil {
		refuse(w, http.StatusBadRequest, err)
		return
	}
	tags := t.latest.get(t.daemon.Tags)
	found := make([]*presence.Tag, len(tags))
	for i := range tags {
		found[i] = &tags[i]
	}
	for _, word := range q.words {
		matches := matcher(word)
		found = slices.DeleteFunc(found, func(tag *presence.Tag) bool { return !matches(&tag.Last) })
	}
	slices.SortFunc(found, q.order)

	if q.offset >= len(found) { // tags have left since, so give the last page
		q.offset = max(len(found)-1, 0) / q.limit * q.limit
	}
	list := tagList{Present: len(tags), Matched: len(found), Offset: q.offset, Tags: []json.RawMessage{}}
	for _, tag := range found[q.offset:min(q.offset+q.limit, len(found))] {
		list.Tags = append(list.Tags, event.Begin(nil).Text("radio", tag.Last.Radio).Sighting(&tag.Last).
			Int("reads", tag.Reads).Float("age_s", max(time.Since(tag.Last.Time).Seconds(), 0), 1).End())
	}
	reply(w, http.StatusOK, list)
}
