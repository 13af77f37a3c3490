// Package config reads and checks rfidd's configuration. docs/configuration.md describes each key.
package config

import (
	_ "embed" // for the simulated site
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
)

// Config is a whole configuration, checked and with its defaults filled in.
type Config struct {
	Reader   string // this box's name in events
	StateDir string // holds the journal; "" to keep it in memory
	Journal  Journal
	Log      Log
	HTTP     HTTP
	LLRP     LLRP
	MQTT     *MQTT    // nil if there is none
	Webhook  *Webhook // nil if there is none
	Presence Presence
	Radios   []Radio

	// Warnings lists what is allowed and probably not meant, a line each.
	Warnings []string
}

// Log says what is logged, and how.
type Log struct {
	Level  string // debug, info, warn or error
	Format string // text or json
}

// Presence says when a tag has departed.
type Presence struct {
	Timeout time.Duration
}

// Error is all that is wrong with a configuration.
type Error struct {
	File     string   // "" if there is none
	Problems []string // each begins with its key, if it has one
}

// Error gives each problem a line.
func (e *Error) Error() string {
	prefix := ""
	if e.File != "" {
		prefix = e.File + ": "
	}
	return prefix + strings.Join(e.Problems, "\n"+prefix)
}

// site is what runs where no radios are configured.
//
//go:embed site.yaml
var site []byte

const (
	maxRadios   = 32
	maxProblems = 50
	forever     = 100 * 365 * 24 * time.Hour
)

// Load reads a YAML, TOML or JSON file, or none if path is "", and lays the RFIDD_ environment
// variables over it. Its error is an *Error.
func Load(path string) (*Config, error) {
	s, err := open(path)
	if err != nil {
		return nil, &Error{path, []string{withoutSecrets(err.Error())}}
	}
	c := read(s.section(rootPath))
	if s.rejectUnknown(); len(s.problems) > maxProblems {
		s.problems = append(s.problems[:maxProblems], fmt.Sprintf("and %d more problems", len(s.problems)-maxProblems))
	}
	if len(s.problems) > 0 {
		return nil, &Error{path, s.problems}
	}
	c.Warnings = s.warnings
	return c, nil
}

// Live says that a radio's clock runs with the wall clock, so that nothing may hold the radios up.
func (c *Config) Live() bool {
	return slices.ContainsFunc(c.Radios, func(r Radio) bool { return r.Live() })
}

func open(path string) (s *source, err error) {
	var text []byte
	if path != "" {
		if text, err = readFile(path); err != nil {
			return nil, err
		}
	}
	if s, err = newSource(syntaxOf(path, text), text); err != nil {
		return nil, err
	}
	s.folder = filepath.Dir(path)
	if !s.viper.InConfig("radios") {
		if path != "" {
			s.warnings = append(s.warnings, "radios: none is given, so the simulated site runs")
		}
		simulated, err := decodeYAML(site)
		if err != nil {
			return nil, err
		}
		return s, s.viper.MergeConfigMap(simulated)
	}
	return s, nil
}

func read(root section) *Config {
	c := &Config{
		Reader: "rfidd", Log: Log{"info", "text"}, Presence: Presence{Timeout: 3 * time.Second},
	}
	if host, err := os.Hostname(); err == nil && host != "" {
		c.Reader = host
	}
	root.name("reader", &c.Reader)
	choice(root.child("log"), "level", &c.Log.Level, "debug", "info", "warn", "error")
	choice(root.child("log"), "format", &c.Log.Format, "text", "json")
	root.file("state_dir", &c.StateDir)
	c.Journal, c.HTTP = readJournal(root.child("journal"), c.StateDir), readHTTP(root.child("http"))
	c.MQTT, c.Webhook = readMQTT(root.child("mqtt")), readWebhook(root.child("webhook"))
	root.child("presence").duration("timeout", &c.Presence.Timeout, 10*time.Millisecond, 24*time.Hour)

	named := map[string]bool{}
	for i, s := range root.items("radios", maxRadios) {
		r := readRadio(s, i)
		if named[r.Name] {
			s.reject("name", fmt.Sprintf("%q is the name of another radio too", r.Name))
		}
		named[r.Name], c.Radios = true, append(c.Radios, r)
	}
	if len(c.Radios) == 0 {
		root.reject("radios", "is empty; list a radio, or leave the key out to run the simulated site")
	}
	c.LLRP = readLLRP(root.child("llrp"), c.Radios)
	return c
}

// name reads text that goes into events, labels and logs.
func (s section) name(key string, into *string) {
	const most = 128
	var name string
	switch {
	case !s.text(key, &name):
	case name == "" || len(name) > most:
		s.reject(key, fmt.Sprintf("must have from 1 to %d bytes, got %d", most, len(name)))
	case strings.ContainsFunc(name, unicode.IsControl):
		s.reject(key, fmt.Sprintf("must be printable text, got %q", name))
	default:
		*into = name
	}
}

// address reads a host and port to listen on, or "" for none.
func (s section) address(key string, into *string) {
	parse(s, key, into, func(text string) (string, error) {
		_, port, err := net.SplitHostPort(text)
		if err == nil {
			_, err = strconv.ParseUint(port, 10, 16)
		}
		if err != nil && text != "" {
			return "", fmt.Errorf(`must be a host and a port such as 127.0.0.1:9584, or "" for none, got %q`, text)
		}
		return text, nil
	})
}
