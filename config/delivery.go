package config

import (
	"cmp"
	"fmt"
	"maps"
	"net"
	"net/url"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/rfidd/rfidd/internal/units"
)

// Journal says how events are kept.
type Journal struct {
	MaxBytes       int64
	MaxAge         time.Duration // 0 for no limit
	CommitInterval time.Duration
}

// Sink is what MQTT and the webhook have in common.
type Sink struct {
	Server       string // a scheme and a host, fit to be shown
	Username     string
	Password     Secret
	TLS          TLS
	PresenceOnly bool // it takes only arrivals and departures
	Backfill     bool // when it is new, it begins with the journal's oldest event
	Timeout      time.Duration
}

// MQTT is a broker that events are published to. Its Server has a port, and the scheme mqtt or mqtts.
type MQTT struct {
	Sink
	Topic     string // the levels ahead of the reader's name
	ClientID  string // "" for one made from the reader's name
	KeepAlive time.Duration
}

// Webhook is a URL that events are posted to.
type Webhook struct {
	Sink
	URL       Secret // without the name and password
	Token     Secret
	BatchSize int
	BatchWait time.Duration
}

func readJournal(s section, stateDir string) Journal {
	j := Journal{MaxBytes: 1 << 30, MaxAge: 7 * 24 * time.Hour, CommitInterval: 50 * time.Millisecond}
	most := float64(1 << 40)
	if stateDir == "" {
		j.MaxBytes, j.CommitInterval, most = 16<<20, 0, 4<<30
	}
	var size float64
	if parse(s, "max_size", &size, within(parseSize, 64e3, most, formatSize)) {
		j.MaxBytes = int64(size)
	}
	s.duration("max_age", &j.MaxAge, 0, forever)
	s.duration("commit_interval", &j.CommitInterval, 0, 5*time.Second)
	return j
}

var sizeUnits = map[string]float64{
	"b": 1, "kb": 1e3, "mb": 1e6, "gb": 1e9, "tb": 1e12, "kib": 1 << 10, "mib": 1 << 20, "gib": 1 << 30, "tib": 1 << 40,
	"k": 1 << 10, "m": 1 << 20, "g": 1 << 30, "t": 1 << 40, // as in systemd and df
}

// parseSize reads a number of bytes, such as 500 MB or 2GiB.
func parseSize(text string) (float64, error) {
	value, err := units.Number(text, slices.Collect(maps.Keys(sizeUnits))...)
	if err != nil && !strings.Contains(text, ",") {
		err = fmt.Errorf("%q is not a size, such as 500MB or 2GiB", text)
	}
	tidy := squeeze(strings.Join(strings.Fields(text), ""))
	return value * cmp.Or(sizeUnits[tidy[len(strings.TrimRightFunc(tidy, unicode.IsLetter)):]], 1), err
}

func formatSize(bytes float64) string {
	for _, unit := range []string{"TiB", "GiB", "MiB", "TB", "GB", "MB", "KiB", "kB"} {
		if n := bytes / sizeUnits[strings.ToLower(unit)]; n >= 1 && n == float64(int64(n)) {
			return plain(n) + " " + unit
		}
	}
	return plain(bytes) + " B"
}

// readSink returns the keys that every sink has, and its URL, which is nil if the sink is off.
func readSink(s section, plainScheme, secureScheme string) (Sink, *url.URL) {
	sink := Sink{Backfill: true, Timeout: 10 * time.Second}
	var u *url.URL
	if text := s.secret("url").text; text != "" {
		var err error
		if u, err = parseURL(text, plainScheme, secureScheme); err != nil {
			s.reject("url", err.Error())
		}
	} else if keys, _ := s.viper.Get(s.path).(table); len(keys) > 0 && !s.has("url") && !s.has("url_file") {
		s.warn("url", "is not set, so the keys beside it have no effect")
	}
	s.text("username", &sink.Username)
	sink.Password, sink.TLS = s.secret("password"), readClientTLS(s, u, secureScheme)
	events := "all"
	choice(s, "events", &events, "all", "presence")
	sink.PresenceOnly = events == "presence"
	s.flag("backfill", &sink.Backfill)
	s.duration("timeout", &sink.Timeout, 100*time.Millisecond, 10*time.Minute)
	if u == nil {
		return sink, nil
	}

	password, _ := u.User.Password()
	if password != "" && sink.Password.text != "" || u.User.Username() != "" && sink.Username != "" {
		s.reject("url", "holds a name or password that is given as a key too; remove one of them")
	}
	sink.Username, sink.Password.text = cmp.Or(sink.Username, u.User.Username()), cmp.Or(sink.Password.text, password)
	if len(sink.Username) > mostCredential || len(sink.Password.text) > mostCredential {
		s.reject("password", "must have at most 65535 bytes, and so must username")
	}
	sink.Server, u.User = u.Scheme+"://"+u.Host, nil
	return sink, u
}

const mostCredential = 65535 // MQTT 5, 1.5.4 and 1.5.6

func readMQTT(s section) *MQTT {
	sink, u := readSink(s, "mqtt", "mqtts")
	m := &MQTT{Sink: sink, Topic: "rfidd", KeepAlive: 30 * time.Second}
	s.name("topic", &m.Topic)
	if m.Topic = strings.TrimRight(m.Topic, "/"); m.Topic == "" || m.Topic[0] == '$' ||
		strings.ContainsFunc(m.Topic, func(r rune) bool { return r == '+' || r == '#' || !unicode.IsGraphic(r) }) {
		s.reject("topic", fmt.Sprintf("must be printable levels such as site/rfid, without +, # or a leading $, got %q", m.Topic))
	}
	s.name("client_id", &m.ClientID)
	s.duration("keep_alive", &m.KeepAlive, time.Second, time.Hour)
	if u == nil {
		return nil
	}
	if strings.Trim(u.Path, "/") != "" || u.RawQuery != "" {
		s.reject("url", "must end after the host and port; the topic has a key of its own")
	}
	port := map[string]string{"mqtt": "1883", "mqtts": "8883"}[u.Scheme]
	m.Server = u.Scheme + "://" + net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), port))
	return m
}

func readWebhook(s section) *Webhook {
	sink, u := readSink(s, "http", "https")
	w := &Webhook{Sink: sink, Token: s.token("token"), BatchSize: 500, BatchWait: 200 * time.Millisecond}
	s.integer("batch_size", &w.BatchSize, 1, 10_000)
	s.duration("batch_wait", &w.BatchWait, 0, time.Hour)
	if u == nil {
		return nil
	}
	if w.URL.text = u.String(); w.Token.text != "" && w.Username+w.Password.text != "" {
		s.reject("token", "is given beside a name or password, and a request has only one Authorization header")
	}
	return w
}
