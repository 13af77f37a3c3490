package config

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/spf13/viper"
)

// source is a file with the environment laid over it. The schema is whatever is asked of it: a
// key that nothing has asked for by the end is unknown.
type source struct {
	viper    *viper.Viper
	folder   string              // against which relative paths are taken
	env      map[string]bool     // the RFIDD_ variables, and whether each was asked for
	asked    map[string][]string // the keys of each section, by its path
	sections []string            // those paths, in order
	listed   int                 // the tables read from lists so far
	problems []string
	failed   map[string]bool // the paths that have one
	warnings []string
}

const envPrefix = "RFIDD_"

var (
	envSpelling = strings.NewReplacer(".", "_", "-", "_")
	listIndex   = regexp.MustCompile(`\.(\d+)\b`)
)

func newSource(format string, text []byte) (*source, error) {
	s := &source{
		viper: viper.NewWithOptions(viper.WithDecoderRegistry(syntaxes{}), viper.EnvKeyReplacer(envSpelling)),
		env:   map[string]bool{}, asked: map[string][]string{}, failed: map[string]bool{},
	}
	s.viper.SetEnvPrefix(strings.TrimSuffix(envPrefix, "_"))
	s.viper.AllowEmptyEnv(true)
	s.viper.AutomaticEnv()
	for _, variable := range os.Environ() {
		if name, _, _ := strings.Cut(variable, "="); strings.HasPrefix(name, envPrefix) {
			s.env[name] = false
		}
	}
	s.viper.SetConfigType(format)
	if err := s.viper.ReadConfig(bytes.NewReader(text)); err != nil {
		return nil, errors.Unwrap(err)
	}
	root := table{}
	_ = syntax(format).Decode(text, root) // it has just succeeded; Viper does not give its root away
	s.viper.Set(rootPath, root)
	return s, nil
}

// rootPath is where the top-level table is kept.
const rootPath = "/"

func envName(path string) string { return envPrefix + strings.ToUpper(envSpelling.Replace(path)) }

// inEnv tells whether a variable sets anything below path.
func (s *source) inEnv(path string) bool {
	for name := range s.env {
		if strings.HasPrefix(name, envName(path)+"_") {
			return true
		}
	}
	return false
}

// describe spells a path as the documentation does, and says if the environment set it.
func (s *source) describe(path string) string {
	name := listIndex.ReplaceAllString(path, "[$1]")
	if _, set := s.env[envName(path)]; set {
		name += " (from " + envName(path) + ")"
	}
	return name
}

// fail notes a key's first problem.
func (s *source) fail(path, reason string) {
	if !s.failed[path] {
		s.failed[path] = true
		s.problems = append(s.problems, s.describe(path)+": "+reason)
	}
}

// rejectUnknown notes each key that nothing asked for, ahead of the problems that it may have caused.
func (s *source) rejectUnknown() {
	others := s.problems
	s.problems = nil
	for _, path := range s.sections {
		t, _ := s.viper.Get(path).(table)
		for _, key := range slices.Sorted(maps.Keys(t)) {
			switch {
			case slices.Contains(s.asked[path], key):
			case len(s.problems) < maxProblems:
				s.fail(section{s, path}.pathOf(fmt.Sprintf("%.80s", key)), "unknown key; "+s.suggest(path, key))
			default: // it will only be counted, and a suggestion is costly
				s.problems = append(s.problems, "")
			}
		}
	}
	s.problems = append(s.problems, others...)
	for _, name := range slices.Sorted(maps.Keys(s.env)) {
		if !s.env[name] {
			s.warnings = append(s.warnings, name+" in the environment matches no key, and is ignored")
		}
	}
}

func (s *source) suggest(path, key string) string {
	if near := nearest(key, s.asked[path]); near != "" {
		return fmt.Sprintf("did you mean %s?", near)
	}
	if slices.Contains(s.asked[rootPath], key) {
		return "it belongs at the top level"
	}
	var owners []string
	for _, other := range s.sections {
		if slices.Contains(s.asked[other], key) && len(owners) < 2 {
			owners = append(owners, s.describe(other))
		}
	}
	if owners != nil {
		return "it belongs under " + either(owners)
	}
	return "the keys here are " + strings.Join(s.asked[path], ", ")
}

// nearest returns the name that word is most likely a slip for, or "".
func nearest(word string, names []string) (best string) {
	word = squeeze(word)
	if len(word) > 64 {
		return ""
	}
	least := len(word)/4 + 2
	for _, name := range names {
		distance := editDistance(word, squeeze(name))
		if shorter := min(len(word), len(squeeze(name))); shorter >= 4 && word[:shorter] == squeeze(name)[:shorter] {
			distance = min(distance, 1)
		}
		if distance < min(least, len(name)) {
			best, least = name, distance
		}
	}
	return best
}

// squeeze drops what people vary in a name: its case, and what parts its words.
func squeeze(name string) string { return wordBreaks.Replace(strings.ToLower(name)) }

var wordBreaks = strings.NewReplacer("-", "", "_", "", " ", "", "\u00a0", "", "–", "", "‑", "")

// editDistance counts the letters that must be added, dropped, changed or swapped to make b of a.
func editDistance(a, b string) int {
	d := make([][]int, len(a)+1)
	for i := range d {
		d[i] = make([]int, len(b)+1)
		for j := range d[i] {
			switch {
			case i == 0 || j == 0:
				d[i][j] = i + j
			case a[i-1] == b[j-1]:
				d[i][j] = d[i-1][j-1]
			default:
				d[i][j] = 1 + min(d[i-1][j], d[i][j-1], d[i-1][j-1])
				if i > 1 && j > 1 && a[i-1] == b[j-2] && a[i-2] == b[j-1] {
					d[i][j] = min(d[i][j], 1+d[i-2][j-2])
				}
			}
		}
	}
	return d[len(a)][len(b)]
}
