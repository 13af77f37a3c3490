package config

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/rfidd/rfidd/protocols/gen2"
)

// LLRP says where LLRP is served, to whom, and what a client may do.
type LLRP struct {
	Listen       string         // "" for nowhere
	Allow        []netip.Prefix // if not empty, clients must come from these
	AllowChanges bool           // to tags
	Exclusive    bool           // there is no Gen2 inventory but a client's

	FullPowerDBm float64 // what the top of the power table says
	RSSIOffsetDB float64 // turns dBFS, less the receiver's gain, into dBm

	TLS               TLS
	clientAuthorities string
}

func readLLRP(s section, radios []Radio) LLRP {
	l := LLRP{FullPowerDBm: 15}
	before := len(s.problems)
	s.address("listen", &l.Listen)
	l.Allow = s.networks("allow")
	s.flag("allow_changes", &l.AllowChanges)
	s.flag("exclusive", &l.Exclusive)
	s.number("full_power", &l.FullPowerDBm, -30, 50, "dbm")
	s.number("rssi_offset", &l.RSSIOffsetDB, -150, 150, "db")
	keys := s.child("tls")
	l.TLS = readCertificate(keys)
	l.clientAuthorities, _ = keys.contents("client_ca_file")

	exposed, certified := !onLoopback(l.Listen), l.clientAuthorities != ""
	switch {
	case len(s.problems) > before:
	case certified && !x509.NewCertPool().AppendCertsFromPEM([]byte(l.clientAuthorities)):
		keys.reject("client_ca_file", "holds no PEM certificate")
	case certified && !l.TLS.Certified():
		keys.reject("client_ca_file", "needs a cert_file and a key_file beside it")
	case l.Listen == "":
	case exposed && !certified && len(l.Allow) == 0:
		s.reject("listen", l.Listen+" is open to other machines, and LLRP has no passwords; "+
			"list the clients in llrp.allow, or set llrp.tls with a client_ca_file")
	case before == 0 && !slices.ContainsFunc(radios, func(r Radio) bool { return r.InterrogatesGen2() }):
		s.reject("listen", "LLRP needs a radio that transmits and has the protocol gen2, and there is none")
	case exposed && !certified && slices.ContainsFunc(l.Allow, func(p netip.Prefix) bool { return p.Bits() == 0 }):
		s.warn("allow", "admits every address, so whoever can reach "+l.Listen+" controls the radios")
	}
	return l
}

// networks reads a list of IP addresses and networks.
func (s section) networks(key string) (all []netip.Prefix) {
	for _, text := range s.texts(key) {
		text = strings.TrimSpace(text)
		network, err := netip.ParsePrefix(text)
		if address, failure := netip.ParseAddr(text); failure == nil {
			network, err = address.Prefix(address.BitLen())
		}
		if err != nil {
			s.reject(key, fmt.Sprintf("must be IP addresses or networks such as 192.0.2.7 and 192.0.2.0/24, got %q", text))
			return nil
		}
		const mappedBits = 96
		if network.Addr().Is4In6() && network.Bits() >= mappedBits {
			network = netip.PrefixFrom(network.Addr().Unmap(), network.Bits()-mappedBits)
		}
		all = append(all, network.Masked())
	}
	return all
}

// Admits tells whether a client may come from an address.
func (l LLRP) Admits(address netip.Addr) bool {
	if address = address.Unmap().WithZone(""); len(l.Allow) == 0 {
		return address.IsLoopback() || l.clientAuthorities != ""
	}
	return slices.ContainsFunc(l.Allow, func(p netip.Prefix) bool { return p.Contains(address) })
}

// TLSConfig returns the server's settings for crypto/tls, or nil if it speaks in the clear.
func (l LLRP) TLSConfig() *tls.Config {
	if !l.TLS.Certified() {
		return nil
	}
	c := l.TLS.Config()
	if c.SessionTicketsDisabled = true; l.clientAuthorities != "" {
		c.ClientAuth, c.ClientCAs = tls.RequireAndVerifyClientCert, x509.NewCertPool()
		c.ClientCAs.AppendCertsFromPEM([]byte(l.clientAuthorities))
	}
	return c
}

// InterrogatesGen2 tells whether the radio can serve as an LLRP antenna.
func (r *Radio) InterrogatesGen2() bool {
	return !r.Listen && slices.ContainsFunc(r.Protocols, func(p Protocol) bool { return p.Gen2 != nil })
}

// WithLink returns a Gen2 protocol with another link, and whether that fits its region's channels.
func (p Protocol) WithLink(link gen2.Link) (Protocol, bool) {
	p.Gen2 = &Gen2{Settings: p.Gen2.Settings, Inventory: p.Gen2.Inventory}
	p.Gen2.Link = link
	return p, p.Plan.WidthHz == 0 || p.Gen2.checkWidth(p.Plan.WidthHz) == nil
}
