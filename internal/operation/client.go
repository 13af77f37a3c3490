package operation

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"

	"github.com/rfidd/rfidd/internal/reader"
	"github.com/rfidd/rfidd/protocols"
)

// Result is the route's answer to an operation that was tried.
type Result struct {
	Radio    string           `json:"radio"`
	Status   protocols.Status `json:"status"`
	Done     int              `json:"done"`
	TagError string           `json:"tag_error"`
	Data     string           `json:"data"`

	JSON []byte `json:"-"` // all of it, as it came
}

// Send asks a daemon for an operation. If the daemon objects to the request, the error is a
// reader.Refusal.
func Send(ctx context.Context, server *url.URL, token string, q Request) (Result, error) {
	body, _ := json.Marshal(q) // it has nothing that cannot be
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, server.JoinPath(Path).String(), bytes.NewReader(body))
	if err != nil {
		return Result{}, err
	}
	if request.Header.Set("Content-Type", "application/json"); token != "" {
		request.Header.Set("Authorization", "Bearer "+token)
	}
	// A redirect would carry the password somewhere else.
	client := http.Client{CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}
	response, err := client.Do(request)
	if err != nil {
		return Result{}, describeLoss(server, errors.Unwrap(err))
	}
	defer func() { _ = response.Body.Close() }()

	var answer struct {
		Result
		Error string `json:"error"`
	}
	if body, err = io.ReadAll(io.LimitReader(response.Body, 2*maxBody)); err != nil {
		return Result{}, describeLoss(server, err)
	}
	if json.Unmarshal(body, &answer) != nil || answer.Status == "" && answer.Error == "" {
		answer.Error = fmt.Sprintf("%s answered %s: %.200s", server.Host, response.Status, strings.Join(strings.Fields(string(body)), " "))
	}
	switch answer.JSON = body; {
	case answer.Error == "":
		return answer.Result, nil
	case response.StatusCode == http.StatusUnauthorized:
		return Result{}, fmt.Errorf("%s; give the token in RFIDD_HTTP_TOKEN or with --token-file", answer.Error)
	case response.StatusCode == http.StatusBadRequest:
		return Result{}, reader.Refusal{Err: errors.New(answer.Error)}
	}
	return Result{}, errors.New(answer.Error)
}

func describeLoss(server *url.URL, err error) error {
	if failure, ok := errors.AsType[*net.OpError](err); ok && failure.Op == "dial" {
		return fmt.Errorf("no daemon answers at %s (%w); start rfidd run, or give --server", server.Host, failure.Err)
	}
	return fmt.Errorf("the exchange with %s broke off (%w); if the request got through, the outcome is unknown", server.Host, err)
}
