package httpapi

import (
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"crypto/tls"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"os"
	"slices"
	"strings"

	"github.com/rfidd/rfidd/config"
)

const maxBodyBytes, maxLengthyBodyBytes = 64 << 10, 1 << 20

func (route Route) bodyLimit() int64 {
	if route.Lengthy {
		return maxLengthyBodyBytes
	}
	return maxBodyBytes
}

// policy is who may do what. A reload puts another in its place.
type policy struct {
	config.HTTP
	tls   *tls.Config
	hosts []string // the names that the daemon answers to, or nil for any
	// inForce ends when the tokens change, and takes with it the streams that they opened.
	inForce context.Context
	revoke  context.CancelFunc
}

func newPolicy(c config.HTTP, before *policy) *policy {
	p := &policy{HTTP: c, tls: c.TLS.Config()}
	if before != nil && before.Token == c.Token && before.ReadToken == c.ReadToken {
		p.inForce, p.revoke = before.inForce, before.revoke
	} else {
		p.inForce, p.revoke = context.WithCancel(context.Background())
	}
	// A foreign page can have its own name lead here, but it cannot know a token.
	if !c.Guarded() || c.Hosts != nil {
		listen, _, _ := net.SplitHostPort(c.Listen)
		machine, _ := os.Hostname()
		machine = strings.ToLower(machine)
		p.hosts = append([]string{"localhost", strings.ToLower(listen)}, c.Hosts...)
		if c.AllowUnauthenticated || c.Guarded() {
			p.hosts = append(p.hosts, machine, machine+".local")
		}
	}
	return p
}

func (p *policy) answersTo(host string) bool {
	if name, _, err := net.SplitHostPort(host); err == nil {
		host = name
	}
	_, err := netip.ParseAddr(strings.Trim(host, "[]"))
	return p.hosts == nil || err == nil || host == "" || slices.Contains(p.hosts, strings.TrimSuffix(strings.ToLower(host), "."))
}

// rightOf returns the most that a request's token allows.
func (p *policy) rightOf(r *http.Request) Right {
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	given := sha256.Sum256([]byte(strings.TrimSpace(token))) // so that not even the length shows in the time taken
	is := func(s config.Secret) bool {
		wanted := sha256.Sum256([]byte(s.Reveal()))
		return subtle.ConstantTimeCompare(given[:], wanted[:]) == 1 && s.Reveal() != "" && strings.EqualFold(scheme, "Bearer")
	}
	switch {
	case !p.Guarded() || is(p.Token):
		return Change
	case is(p.ReadToken):
		return Read
	}
	return Public
}

// foreign tells whether a browser says that another site's page made the request. Following a
// link to something that changes nothing is allowed. Other programs send neither header.
func foreign(r *http.Request, needed Right) bool {
	asked := *r
	if mode := r.Header.Get("Sec-Fetch-Mode"); needed == Change || r.Header.Get("Origin") != "" || mode != "" && mode != "navigate" {
		asked.Method = http.MethodPost // which the check does not take to be safe
	}
	return new(http.CrossOriginProtection).Check(&asked) != nil
}

// admit answers a request that may not have a route, and reports whether it may.
func (p *policy) admit(w http.ResponseWriter, r *http.Request, route Route) bool {
	switch needed, held := route.Right, p.rightOf(r); {
	case !p.answersTo(r.Host):
		refuse(w, http.StatusForbidden, fmt.Sprintf("this reader does not answer to %q; use its address, or add the name to http.hosts", r.Host))
	case needed > Public && foreign(r, needed):
		refuse(w, http.StatusForbidden, "a page from another origin may not use this reader")
	case held == Public && needed > Public:
		w.Header().Set("WWW-Authenticate", `Bearer realm="rfidd"`)
		refuse(w, http.StatusUnauthorized, "this needs a valid token, sent as Authorization: Bearer TOKEN")
	case held < needed:
		refuse(w, http.StatusForbidden, "this token may only read; changing tags needs http.token")
	case r.ContentLength > route.bodyLimit():
		refuse(w, http.StatusRequestEntityTooLarge, fmt.Sprintf("a request's body may have up to %d bytes", route.bodyLimit()))
	default:
		return true
	}
	return false
}

// guard puts the checks and limits in front of a route.
func (l *listening) guard(route Route) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Cache-Control", "no-store")
		p := l.policy.Load()
		if !p.admit(w, r, route) {
			return
		}
		if !route.endless {
			if !route.Lengthy {
				ctx, cancel := context.WithTimeout(r.Context(), handlerTimeout)
				defer cancel()
				r = r.WithContext(ctx)
			}
			r.Body = http.MaxBytesReader(w, r.Body, route.bodyLimit())
			route.Handler.ServeHTTP(w, r)
			return
		}
		// Streams leave half the connections free, so that they cannot shut out a scrape or an operation.
		defer l.streams.Add(-1)
		if most := p.MaxConnections / 2; l.streams.Add(1) > int64(most) {
			w.Header().Set("Connection", "close")
			w.Header().Set("Retry-After", "5")
			refuse(w, http.StatusServiceUnavailable, fmt.Sprintf("%d streams are open, which is half of http.max_connections", most))
			return
		}
		ctx, cancel := context.WithCancel(r.Context())
		defer cancel()
		defer context.AfterFunc(p.inForce, cancel)()
		route.Handler.ServeHTTP(w, r.WithContext(ctx))
	}
}
