package config

import (
	"errors"
	"fmt"
	"math"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/rfidd/rfidd/internal/units"
	"github.com/rfidd/rfidd/protocols"
)

// section is a table of keys. Each of its readers leaves its target alone unless the key is given
// and sound, and reports whether it was.
type section struct {
	*source
	path string
}

func (s *source) section(path string) section {
	if _, open := s.asked[path]; !open {
		s.asked[path], s.sections = nil, append(s.sections, path)
		if v := s.viper.Get(path); v != nil {
			if _, ok := v.(table); !ok {
				s.fail(path, "must hold keys and their values")
			}
		}
	}
	return section{s, path}
}

func (s section) pathOf(key string) string { return strings.TrimPrefix(s.path+"."+key, rootPath+".") }

func (s section) reject(key, reason string) { s.fail(s.pathOf(key), reason) }

func (s section) warn(key, reason string) {
	s.warnings = append(s.warnings, s.describe(s.pathOf(key))+": "+reason)
}

// check notes an engine's objection, if it has one.
func (s section) check(err error) {
	if wrong, ok := errors.AsType[*protocols.SettingError](err); ok {
		s.reject(wrong.Key, wrong.Reason)
	} else if err != nil {
		s.fail(s.path, err.Error())
	}
}

// ask makes key part of the schema, and returns its path.
func (s section) ask(key string) string {
	if !slices.Contains(s.asked[s.path], key) {
		s.asked[s.path] = append(s.asked[s.path], key)
	}
	path := s.pathOf(key)
	if _, set := s.env[envName(path)]; set {
		s.env[envName(path)] = true
	}
	return path
}

// has tells whether key is there, even with no value.
func (s section) has(key string) bool {
	path := s.ask(key)
	return s.viper.Get(path) != nil || s.inEnv(path)
}

func (s section) child(key string) section { return s.section(s.ask(key)) }

// maxListed bounds the time that a file can take to read.
const maxListed = 25_000

// items returns the tables of a list.
func (s section) items(key string, most int) (items []section) {
	path, given := s.ask(key), 0
	switch v := s.viper.Get(path).(type) {
	case nil:
	case list:
		given = len(v)
	default:
		if t, ok := v.(table); !ok || len(t) > 0 {
			s.fail(path, "must be a list: begin each item with a dash in YAML, or with [[…]] in TOML")
		}
	}
	if given > most {
		s.fail(path, fmt.Sprintf("has %d items, and the limit is %d", given, most))
		return nil
	} else if s.listed+given > maxListed {
		s.fail(path, fmt.Sprintf("brings the file's lists to more than the limit of %d items in all", maxListed))
		return nil
	}
	s.listed += given
	for i := 0; i < given || s.inEnv(path+"."+strconv.Itoa(i)); i++ {
		items = append(items, s.section(path+"."+strconv.Itoa(i)))
	}
	return items
}

// scalar returns the text at path, and whether that is how the user spelt it.
func (s *source) scalar(path string) (text string, verbatim, given bool) {
	switch v := s.viper.Get(path).(type) {
	case nil:
	case string:
		if !strings.ContainsRune(v, utf8.RuneError) {
			return strings.TrimSpace(v), true, true
		}
		s.fail(path, "has a character that is not UTF-8; save the file as UTF-8")
	case tomlNumber:
		return string(v), false, true
	default:
		if t, ok := v.(table); !ok || len(t) > 0 {
			s.fail(path, "must be a single value")
		}
	}
	return "", false, false
}

// parse reads a key with a function whose error says what is wrong.
func parse[T comparable](s section, key string, into *T, read func(text string) (T, error)) bool {
	text, _, given := s.scalar(s.ask(key))
	if !given {
		return false
	}
	value, err := read(text)
	if err != nil {
		s.reject(key, err.Error())
		return false
	}
	*into = value
	return true
}

func (s section) text(key string, into *string) bool {
	text, verbatim, given := s.scalar(s.ask(key))
	switch {
	case !given:
		return false
	case !verbatim:
		s.reject(key, "put it in quotes, or TOML takes it for a number and may change it")
		return false
	case strings.IndexAny(text, "“”‘’„") == 0:
		s.reject(key, "begins with a typographic quote; use \" or '")
		return false
	}
	*into = text
	return true
}

// file reads a path. A relative one starts from the configuration file's folder.
func (s section) file(key string, into *string) bool {
	if !s.text(key, into) {
		return false
	}
	if *into != "" && !filepath.IsAbs(*into) {
		*into = filepath.Join(s.folder, *into)
	}
	return true
}

func (s section) hex(key string, into *[]byte) bool {
	var text string
	if !s.text(key, &text) {
		return false
	}
	value, err := units.Hex(text)
	if err != nil {
		s.reject(key, err.Error())
		return false
	}
	*into = value
	return true
}

// within adds limits to a reader. They are written as show writes them.
func within[T float64 | time.Duration](read func(string) (T, error), low, high T, show func(T) string) func(string) (T, error) {
	return func(text string) (T, error) {
		value, err := read(text)
		if err == nil && (value < low || value > high) {
			err = fmt.Errorf("must be from %s to %s, got %s", show(low), show(high), show(value))
		}
		return value, err
	}
}

func plain(v float64) string { return strconv.FormatFloat(v, 'f', -1, 64) }

func (s section) number(key string, into *float64, low, high float64, unit ...string) bool {
	return parse(s, key, into, within(func(text string) (float64, error) { return units.Number(text, unit...) }, low, high, plain))
}

// optional reads a number whose absence means something.
func (s section) optional(key string, low, high float64, unit ...string) *float64 {
	if value := new(float64); s.number(key, value, low, high, unit...) {
		return value
	}
	return nil
}

func (s section) integer(key string, into *int, low, high int) bool {
	var value float64
	if !s.number(key, &value, float64(low), float64(high)) {
		return false
	}
	if value != math.Trunc(value) {
		s.reject(key, "must be a whole number, got "+plain(value))
		return false
	}
	*into = int(value)
	return true
}

func (s section) hertz(key string, into *float64, low, high float64) bool {
	return parse(s, key, into, within(units.Hertz, low, high, units.FormatHertz))
}

// texts reads a list of values, or one text with commas between them.
func (s section) texts(key string) (texts []string) {
	path := s.ask(key)
	items, listed := s.viper.Get(path).(list)
	for i := range items {
		text, _, _ := s.scalar(path + "." + strconv.Itoa(i))
		texts = append(texts, text)
	}
	if listed {
		return texts
	}
	if text, _, given := s.scalar(path); given && text != "" {
		return strings.Split(text, ",")
	}
	return nil
}

func (s section) frequencies(key string, low, high float64) (all []float64) {
	for _, text := range s.texts(key) {
		hz, err := within(units.Hertz, low, high, units.FormatHertz)(text)
		if err != nil {
			s.reject(key, err.Error())
			return nil
		}
		all = append(all, hz)
	}
	return all
}

func (s section) duration(key string, into *time.Duration, low, high time.Duration) bool {
	return parse(s, key, into, within(units.Duration, low, high, time.Duration.String))
}

func (s section) flag(key string, into *bool) bool {
	return parse(s, key, into, func(text string) (bool, error) {
		switch strings.ToLower(text) {
		case "true", "yes", "on", "1":
			return true, nil
		case "false", "no", "off", "0":
			return false, nil
		}
		return false, fmt.Errorf("must be true or false, got %q", text)
	})
}

// choice reads one of some values by the names that they print as.
func choice[T comparable](s section, key string, into *T, options ...T) bool {
	return parse(s, key, into, func(text string) (T, error) { return choose(text, options) })
}

func choose[T comparable](text string, options []T) (none T, err error) {
	names := make([]string, len(options))
	for i, option := range options {
		if names[i] = fmt.Sprint(option); squeeze(names[i]) == squeeze(text) {
			return option, nil
		}
	}
	return none, fmt.Errorf("must be %s, got %q", either(names), text)
}

func either(names []string) string {
	if len(names) == 1 {
		return names[0]
	}
	return strings.Join(names[:len(names)-1], ", ") + " or " + names[len(names)-1]
}
