package operation

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/rfidd/rfidd/internal/event"
	"github.com/rfidd/rfidd/internal/reader"
	"github.com/rfidd/rfidd/protocols"
)

// Handler serves the route with a function such as Reader.Operate. An operation that was tried
// gives 200 however it ended, and its status tells how.
type Handler func(context.Context, reader.Request) (event.Event, []byte, error)

// maxBody holds the whole memory of the largest mode 2 tag in hexadecimal.
const maxBody = 1 << 20

func (operate Handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	request, err := decode(http.MaxBytesReader(w, r.Body, maxBody))
	var e event.Event
	var data []byte
	if err == nil {
		// The operation bounds its own time, and one that has begun must be heard out.
		limits := http.NewResponseController(w)
		_, _ = limits.SetReadDeadline(time.Time{}), limits.SetWriteDeadline(time.Time{})
		e, data, err = operate(r.Context(), request)
		_ = limits.SetWriteDeadline(time.Now().Add(10 * time.Second))
	}

	body := event.Begin(nil)
	if err != nil {
		body = body.Text("error", err.Error())
	} else if body = body.Text("type", string(e.Type)).Text("radio", e.Radio).Outcome(&e); request.Action == protocols.ReadMemory {
		body = body.Text("data", fmt.Sprintf("%X", data))
	}
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(statusOf(err))
	_, _ = w.Write(append(body.End(), '\n')) // the event tells a client that has gone
}

func statusOf(err error) int {
	_, large := errors.AsType[*http.MaxBytesError](err)
	switch {
	case err == nil:
		return http.StatusOK
	case large:
		return http.StatusRequestEntityTooLarge
	case errors.Is(err, reader.ErrUnable):
		return http.StatusConflict
	case errors.Is(err, reader.ErrUnavailable):
		return http.StatusServiceUnavailable
	}
	return http.StatusBadRequest
}

// decode's errors quote nothing of the body but the names of fields.
func decode(body io.Reader) (reader.Request, error) {
	var q Request
	decoder := json.NewDecoder(transform.NewReader(body, unicode.BOMOverride(transform.Nop)))
	decoder.DisallowUnknownFields()
	err := decoder.Decode(&q)
	_, large := errors.AsType[*http.MaxBytesError](err)
	mistyped, named := errors.AsType[*json.UnmarshalTypeError](err)
	switch {
	case err == nil && errors.Is(decoder.Decode(new(json.RawMessage)), io.EOF):
		return q.Parse()
	case large:
	case named && mistyped.Field != "":
		err = wrong(mistyped.Field, "must be of the type "+strings.TrimPrefix(mistyped.Type.String(), "*"))
	case err != nil && strings.HasPrefix(err.Error(), "json: unknown field"):
		err = errors.New(strings.TrimPrefix(err.Error(), "json: "))
	default:
		err = errors.New("the body must be one JSON object")
	}
	return reader.Request{}, err
}
