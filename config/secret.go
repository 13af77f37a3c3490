package config

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net/url"
	"os"
	"regexp"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// Secret is text that does not show when it is printed, logged or marshalled.
type Secret struct{ text string }

// Reveal returns the text, which is "" if none is set.
func (s Secret) Reveal() string { return s.text }

// Format hides the text from every verb of fmt.
func (s Secret) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, "(secret)") }

// anchor is how YAML objects to a password that begins with a star.
var anchor = regexp.MustCompile(`unknown anchor '.*' referenced`)

func withoutSecrets(problem string) string {
	return anchor.ReplaceAllString(problem, "a value begins with * and names no anchor; put it in quotes")
}

// secret reads a key, or the file that key_file names. Its problems never repeat the text.
func (s section) secret(key string) Secret {
	var text string
	inline := s.text(key, &text)
	if exact, ok := s.viper.Get(s.pathOf(key)).(string); ok && inline {
		text = exact // with any spaces that were quoted
	} else if s.viper.Get(s.pathOf(key)) != nil {
		s.reject(key, "has no value; put one that begins with # or & in quotes")
	}
	if _, fromEnv := s.env[envName(s.pathOf(key))]; inline && text == "" && !fromEnv && key != "url" {
		s.warn(key, "is empty, so there is none; put one that begins with ! in quotes")
	}
	content, inFile := s.contents(key + "_file")
	switch {
	case inFile && text != "":
		s.reject(key, "is given beside "+key+"_file; remove one of them")
	case inFile:
		text = strings.TrimRight(content, "\r\n")
	}
	return Secret{text}
}

// token reads a secret that goes into an HTTP header.
func (s section) token(key string) Secret {
	given := s.secret(key).text
	text := strings.TrimSpace(given)
	if strings.ContainsFunc(text, func(r rune) bool { return r <= ' ' || r > '~' }) || text == "" && given != "" {
		s.reject(key, "must be one word of ASCII letters, digits and signs")
	}
	return Secret{text}
}

// contents reads the text file that a key names.
func (s section) contents(key string) (text string, ok bool) {
	const most = 1 << 20
	var path string
	if !s.file(key, &path) || path == "" {
		return "", false
	}
	var content []byte
	file, err := os.Open(path)
	if err == nil {
		content, err = io.ReadAll(transform.NewReader(io.LimitReader(file, most+1), unicode.BOMOverride(transform.Nop)))
		_ = file.Close()
	}
	switch {
	case err != nil:
		s.reject(key, err.Error())
	case len(content) > most || bytes.IndexByte(content, 0) >= 0:
		s.reject(key, path+" is not a text file of up to 1 MiB")
	case len(bytes.TrimSpace(content)) == 0:
		s.reject(key, path+" is empty")
	default:
		return string(content), true
	}
	return "", false
}

// TLS is the contents of the PEM files that one end of a connection was given.
type TLS struct {
	authorities, certificate string
	key                      Secret
}

// Format hides the key, which fmt would otherwise reach.
func (t TLS) Format(f fmt.State, verb rune) { t.key.Format(f, verb) }

// Certified tells whether this end has a certificate.
func (t TLS) Certified() bool { return t.certificate != "" }

// Config returns the settings for crypto/tls.
func (t TLS) Config() *tls.Config {
	c := &tls.Config{MinVersion: tls.VersionTLS12}
	if t.authorities != "" {
		c.RootCAs = x509.NewCertPool()
		c.RootCAs.AppendCertsFromPEM([]byte(t.authorities))
	}
	if pair, err := t.pair(); err == nil { // Load has checked it, if there is one
		c.Certificates = []tls.Certificate{pair}
	}
	return c
}

func (t TLS) pair() (tls.Certificate, error) {
	return tls.X509KeyPair([]byte(t.certificate), []byte(t.key.text))
}

func readCertificate(s section) (t TLS) {
	before := len(s.problems)
	t.certificate, _ = s.contents("cert_file")
	t.key.text, _ = s.contents("key_file")
	switch _, err := t.pair(); {
	case len(s.problems) > before || t == TLS{}:
	case t.key.text == "":
		s.reject("cert_file", "needs a key_file beside it")
	case t.certificate == "":
		s.reject("key_file", "needs a cert_file beside it")
	case err != nil:
		s.reject("cert_file", "is not a PEM certificate whose unencrypted key is in key_file: "+err.Error())
	}
	return t
}

// readClientTLS reads what a connection to a server is given. The URL says whether that is encrypted.
func readClientTLS(s section, u *url.URL, secureScheme string) TLS {
	keys := s.child("tls")
	t := readCertificate(keys)
	if t.authorities, _ = keys.contents("ca_file"); t.authorities != "" && !x509.NewCertPool().AppendCertsFromPEM([]byte(t.authorities)) {
		keys.reject("ca_file", "holds no PEM certificate")
	}
	if u != nil && u.Scheme != secureScheme && t != (TLS{}) {
		s.reject("url", "must begin with "+secureScheme+"://, or the tls keys would have no effect")
	}
	return t
}

// parseURL reads the address of a server. Its errors never repeat the text.
func parseURL(text string, schemes ...string) (*url.URL, error) {
	u, err := url.Parse(strings.TrimSpace(text))
	if err != nil || strings.Contains(u.EscapedPath()+u.RawQuery, "@") || strings.Contains(text, "#") {
		return nil, errors.New("is not a valid URL; in a name, password or path, write @ / ? # % as %40 %2F %3F %23 %25")
	}
	for _, scheme := range schemes {
		if u.Scheme == scheme && u.Hostname() != "" {
			return u, checkPort(u.Port())
		}
	}
	return nil, fmt.Errorf("must begin with %s:// and a host", strings.Join(schemes, ":// or "))
}

func checkPort(port string) error {
	if port = strings.TrimLeft(port, "0"); len(port) > 5 || len(port) == 5 && port > "65535" {
		return errors.New("has a port above 65535")
	}
	return nil
}
