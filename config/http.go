package config

import (
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"
)

// HTTP says where the routes are served, and to whom.
type HTTP struct {
	Listen               string // "" for nowhere
	Token                Secret // gives every right
	ReadToken            Secret // gives all but the right to change tags
	AllowUnauthenticated bool   // beyond loopback too
	Hosts                []string
	MaxConnections       int
	TLS                  TLS
}

// Guarded tells whether a token is needed.
func (h HTTP) Guarded() bool { return h.Token != Secret{} || h.ReadToken != Secret{} }

func readHTTP(s section) HTTP {
	h := HTTP{Listen: "127.0.0.1:9584", MaxConnections: 256}
	before := len(s.problems)
	s.address("listen", &h.Listen)
	h.Token, h.ReadToken = s.token("token"), s.token("read_token")
	s.flag("allow_unauthenticated", &h.AllowUnauthenticated)
	h.Hosts = s.hosts("hosts")
	s.integer("max_connections", &h.MaxConnections, 4, 65536)
	h.TLS = readCertificate(s.child("tls"))

	const shortToken = 16
	exposed := h.Listen != "" && !onLoopback(h.Listen)
	switch {
	case len(s.problems) > before:
	case h.Guarded() && h.Token == h.ReadToken:
		s.reject("read_token", "is the same as token, so it would give the right to change tags")
	case h.Guarded() && h.AllowUnauthenticated:
		s.reject("allow_unauthenticated", "contradicts the token beside it; remove one of them")
	case exposed && !h.Guarded() && !h.AllowUnauthenticated:
		s.reject("listen", h.Listen+" is open to other machines, which could then read and kill tags; "+
			"set http.token or http.token_file, or else http.allow_unauthenticated: true")
	case exposed && !h.Guarded():
		s.warn("allow_unauthenticated", "whoever can reach "+h.Listen+" can read, write and kill tags")
	case exposed && !h.TLS.Certified():
		s.warn("listen", "without http.tls, tokens cross the network in the clear")
	}
	for i, token := range []string{h.Token.text, h.ReadToken.text} {
		if token != "" && len(token) < shortToken {
			s.warn([]string{"token", "read_token"}[i], "is short enough to guess; make one with: openssl rand -hex 24")
		}
	}
	return h
}

// onLoopback tells whether an address to listen on is out of other machines' reach.
func onLoopback(address string) bool {
	host, _, _ := net.SplitHostPort(address)
	ip, err := netip.ParseAddr(host)
	return strings.EqualFold(host, "localhost") || err == nil && ip.IsLoopback()
}

// hosts reads a list of host names, or one text with commas between them.
func (s section) hosts(key string) (names []string) {
	path := s.ask(key)
	paths := []string{path}
	if items, ok := s.viper.Get(path).(list); ok {
		paths = nil
		for i := range items {
			paths = append(paths, path+"."+strconv.Itoa(i))
		}
	}
	for _, item := range paths {
		text, _, _ := s.scalar(item)
		for name := range strings.FieldsSeq(strings.ToLower(strings.ReplaceAll(text, ",", " "))) {
			if strings.Trim(name, "abcdefghijklmnopqrstuvwxyz0123456789-_.") != "" {
				s.reject(key, fmt.Sprintf("must be host names, without scheme, port or wildcard, got %q", name))
			}
			names = append(names, strings.TrimSuffix(name, "."))
		}
	}
	return names
}
