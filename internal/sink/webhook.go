package sink

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"github.com/rfidd/rfidd/config"
	"github.com/rfidd/rfidd/internal/event"
	"github.com/rfidd/rfidd/internal/journal"
)

// webhook is a URL that takes batches, one at a time.
type webhook struct {
	config        config.Webhook
	reader, agent string
	client        *http.Client
	most          int // events in a request; it shrinks if the server finds them too large
}

func newWebhook(c config.Webhook, reader, agent string) *webhook {
	return &webhook{config: c, reader: reader, agent: agent, most: c.BatchSize, client: &http.Client{
		Timeout:   c.Timeout,
		Transport: &http.Transport{Proxy: http.ProxyFromEnvironment, TLSClientConfig: c.TLS.Config(), IdleConnTimeout: time.Minute},
		// A redirected POST may become a GET, whose success would pass for a delivery.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}
}

// refusal is an answer other than 2xx. Its text is left out, since that may repeat a secret.
type refusal struct {
	status     int
	retryAfter time.Duration
}

func (r refusal) Error() string {
	text := fmt.Sprintf("the server answered %d %s", r.status, http.StatusText(r.status))
	if r.status/100 == 3 {
		text += "; redirects are not followed, so set the final URL"
	}
	return text
}

const mostRetryAfter = 300 // seconds

func (w *webhook) connect(context.Context) (<-chan error, error) { return nil, nil }
func (w *webhook) disconnect(bool)                               { w.client.CloseIdleConnections() }

func (w *webhook) send(ctx context.Context, records []journal.Record) (int, error) {
	records = records[:min(len(records), w.most)]
	err := w.post(ctx, records)
	if err == nil {
		return len(records), nil
	}
	if r, ok := errors.AsType[refusal](err); ok && r.status == http.StatusRequestEntityTooLarge && len(records) > 1 {
		w.most = len(records) / 2
		return w.send(ctx, records)
	}
	if named, ok := errors.AsType[*url.Error](err); ok { // the URL is secret
		err = named.Err
	}
	return 0, err
}

func (w *webhook) post(ctx context.Context, records []journal.Record) error {
	body := append(event.Begin(nil).Text("reader", w.reader), `,"events":[`...)
	for _, r := range records {
		body = append(append(body, r.JSON...), ',')
	}
	body = append(body[:len(body)-1], "]}\n"...)

	ctx, cancel := outlast(ctx)
	defer cancel(nil)
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, w.config.URL.Reveal(), bytes.NewReader(body))
	if err != nil {
		return err
	}
	request.Header.Set("Content-Type", contentType)
	request.Header.Set("User-Agent", w.agent)
	if c := w.config; c.Token.Reveal() != "" {
		request.Header.Set("Authorization", "Bearer "+c.Token.Reveal())
	} else if c.Username+c.Password.Reveal() != "" {
		request.SetBasicAuth(c.Username, c.Password.Reveal())
	}
	response, err := w.client.Do(request)
	if err != nil {
		return err
	}
	defer func() { _ = response.Body.Close() }()
	_, _ = io.CopyN(io.Discard, response.Body, 64<<10) // so that the connection can be used again
	if response.StatusCode/100 == 2 {
		return nil
	}
	seconds, _ := strconv.Atoi(response.Header.Get("Retry-After"))
	return refusal{response.StatusCode, time.Duration(min(max(seconds, 0), mostRetryAfter)) * time.Second}
}
