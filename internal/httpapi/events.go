package httpapi

import (
	"fmt"
	"maps"
	"math"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/rfidd/rfidd/internal/event"
	"github.com/rfidd/rfidd/internal/journal"
)

const (
	defaultLimit, mostLimit = 1000, 10_000
	// chunkEvents is how many events are read and written at a time, and so all that a stalled client holds.
	chunkEvents = 128
	// mostScanned bounds the search for events of some types in one request.
	mostScanned = 200_000
	// heartbeat keeps proxies from closing a quiet stream, and finds the clients that have gone.
	heartbeat = 15 * time.Second
)

// query is which events a client asks for.
type query struct {
	after   uint64
	resumes bool // after was given
	limit   uint64
	types   []string // nil for all
}

// parseQuery refuses what it does not know, since a misspelt parameter would give the wrong events.
func parseQuery(text string, known ...string) (q query, err error) {
	values, err := url.ParseQuery(text)
	if err != nil {
		return q, fmt.Errorf("the query is malformed: %w", err)
	}
	q.limit = defaultLimit
	for _, name := range slices.Sorted(maps.Keys(values)) {
		switch given := values[name]; {
		case !slices.Contains(known, name):
			err = fmt.Errorf("the parameter %q is unknown; there are %s", name, strings.Join(known, ", "))
		case name == "type":
			q.types = append(q.types, strings.Fields(strings.ToLower(strings.ReplaceAll(strings.Join(given, " "), ",", " ")))...)
		case len(given) > 1:
			err = fmt.Errorf("%s is given more than once", name)
		case name == "after":
			q.resumes = true
			q.after, err = whole(name, given[0], 0, math.MaxInt64)
		case name == "limit":
			q.limit, err = whole(name, given[0], 1, mostLimit)
		}
		if err != nil {
			return query{}, err
		}
	}
	return q, nil
}

func whole(name, text string, low, high uint64) (uint64, error) {
	n, err := strconv.ParseUint(strings.TrimSpace(text), 10, 64)
	if err != nil || n < low || n > high {
		return 0, fmt.Errorf("%s must be a whole number from %d to %d, got %q", name, low, high, text)
	}
	return n, nil
}

func (q query) wants(r journal.Record) bool {
	return q.types == nil || slices.Contains(q.types, string(r.Type()))
}

// events answers with a run of events that has no gap. If some are gone, they lie before it.
func (d Daemon) events(w http.ResponseWriter, r *http.Request) {
	q, err := parseQuery(r.URL.RawQuery, "after", "limit", "type")
	if err != nil {
		refuse(w, http.StatusBadRequest, err.Error())
		return
	}
	page, err := d.Journal.Read(q.after, chunkEvents)
	if err != nil {
		refuse(w, http.StatusServiceUnavailable, err.Error())
		return
	}
	w.Header().Set("Content-Type", jsonText)
	_, end := d.Journal.Extent() // so that a busy journal does not keep the answer open
	body, missed, next, sent := []byte(`{"events":[`), page.Missed, q.after+page.Missed, uint64(0)
	for end = min(end, next+mostScanned); ; body = body[:0] {
		for _, record := range page.Records {
			if sent == q.limit {
				break
			}
			if next = record.Seq; q.wants(record) {
				if sent++; sent > 1 {
					body = append(body, ',')
				}
				body = append(body, record.JSON...)
			}
		}
		if _, err := w.Write(body); err != nil {
			return
		}
		if sent == q.limit || next >= end {
			break
		}
		if page, err = d.Journal.Read(next, chunkEvents); err != nil || page.Missed > 0 { // the next request learns of either
			break
		}
	}
	first, last := d.Journal.Extent()
	_, _ = fmt.Fprintf(w, `],"missed":%d,"next_after":%d,"first_seq":%d,"last_seq":%d}`+"\n", missed, next, first, last)
}

// stream sends server-sent events. The client has no queue: it reads the journal at its own pace.
func (d Daemon) stream(w http.ResponseWriter, r *http.Request) {
	q, err := parseQuery(r.URL.RawQuery, "after", "type")
	if id := r.Header.Get("Last-Event-ID"); id != "" && err == nil {
		q.resumes = true
		q.after, err = whole("Last-Event-ID", id, 0, math.MaxInt64)
	}
	if err != nil {
		refuse(w, http.StatusBadRequest, err.Error())
		return
	}
	w.Header().Set("Content-Type", "text/event-stream")
	w.Header().Set("X-Accel-Buffering", "no") // for nginx
	if r.Method == http.MethodHead {
		return
	}

	body := []byte("retry: 1000\n\n")
	if first, last := d.Journal.Extent(); !q.resumes {
		q.after = last
	} else if q.after > last {
		body = appendMessage(body, first-1, event.Begin(nil).Text("type", "reset").Int("last_seq", int64(last)).End())
		q.after = first - 1
	}
	control, quiet := http.NewResponseController(w), time.NewTicker(heartbeat)
	defer quiet.Stop()
	for ; ; body = body[:0] {
		if body, q.after, err = d.appendMessages(body, q); err != nil {
			return // the client resumes
		}
		if len(body) == 0 {
			select {
			case <-d.Journal.Beyond(q.after):
				continue
			case <-quiet.C:
				body = append(body, ":\n\n"...)
			case <-r.Context().Done():
				return
			}
		}
		_ = control.SetWriteDeadline(time.Now().Add(writeTimeout))
		if _, err := w.Write(body); err != nil || control.Flush() != nil || r.Context().Err() != nil {
			return
		}
	}
}

func (d Daemon) appendMessages(body []byte, q query) (_ []byte, through uint64, err error) {
	page, err := d.Journal.Read(q.after, chunkEvents)
	if page.Missed > 0 {
		body = appendMessage(body, q.after+page.Missed, event.Begin(nil).Text("type", "gap").Int("missed", int64(page.Missed)).End())
	}
	for _, record := range page.Records {
		if q.wants(record) {
			body = appendMessage(body, record.Seq, record.JSON)
		}
	}
	return body, page.Through, err
}

// appendMessage gives no message a name, so that EventSource's onmessage sees all, and a gap too.
func appendMessage(body []byte, id uint64, data []byte) []byte {
	body = strconv.AppendUint(append(body, "id: "...), id, 10)
	return append(append(append(body, "\ndata: "...), data...), "\n\n"...)
}
