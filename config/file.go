package config

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

const maxFileBytes = 4 << 20

// readFile returns a file's text as UTF-8. No code page is guessed at: a byte that is not UTF-8
// becomes U+FFFD, which does no harm in a comment and is refused in a value.
func readFile(path string) (text []byte, err error) {
	file, err := os.Open(path)
	if err == nil {
		defer func() { _ = file.Close() }()
		text, err = io.ReadAll(io.LimitReader(file, maxFileBytes+1))
	}
	if failure, ok := errors.AsType[*fs.PathError](err); ok {
		err = failure.Err
	}
	switch {
	case err != nil:
		return nil, fmt.Errorf("cannot be read: %w", err)
	case len(text) > maxFileBytes:
		return nil, fmt.Errorf("larger than the limit of %d MiB", maxFileBytes>>20)
	}

	fallback := unicode.UTF8
	switch {
	case len(text) < 2 || text[0] >= 0xFE: // a UTF-16 byte-order mark overrides the fallback
	case text[0] == 0:
		fallback = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	case text[1] == 0:
		fallback = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case !utf8.Valid(text):
		text = []byte(latinMicro.Replace(string(text)))
	}
	if text, _, err = transform.Bytes(unicode.BOMOverride(fallback.NewDecoder()), text); err != nil || bytes.IndexByte(text, 0) >= 0 {
		return nil, errors.New("not a text file")
	}
	if len(bytes.TrimSpace(text)) == 0 { // a failed copy must not put simulated tags in the place of real ones
		return nil, errors.New("is empty; to run the simulated site, give no configuration")
	}
	return pastedSpace.ReplaceAllFunc([]byte(lineEnds.Replace(string(text))), func(run []byte) []byte {
		return bytes.ReplaceAll(run, []byte("\u00a0"), []byte(" "))
	}), nil
}

var (
	// latinMicro is µs as every Western code page has it.
	latinMicro = strings.NewReplacer("µs", "µs", "\xb5s", "µs")
	lineEnds   = strings.NewReplacer("\r\n", "\n", "\r", "\n", "\x1a", "")
	// pastedSpace is where a web page's no-break spaces would upset the syntax.
	pastedSpace = regexp.MustCompile(`(?m)^[ \x{a0}-]+|[ \x{a0}]*[:=][ \x{a0}]*`)
	tomlLine    = regexp.MustCompile(`(?m)^\s*(\[+[\w.-]+\]+\s*$|[\w.-]+\s*=)`)
)

// syntaxOf goes by a file's ending, or else by its looks. JSON can be read as YAML.
func syntaxOf(path string, text []byte) string {
	switch ending := strings.ToLower(filepath.Ext(path)); {
	case ending == ".json" || ending == ".toml":
		return ending[1:]
	case ending != ".yaml" && ending != ".yml" && tomlLine.Match(text):
		return "toml"
	}
	return "yaml"
}
