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

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

const maxFileBytes = 4 << 20

// readFile returns a file's text as UTF-8, and a warning if its encoding had to be guessed.
func readFile(path string) (text []byte, warning string, err error) {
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
		return nil, "", fmt.Errorf("cannot be read: %w", err)
	case len(text) > maxFileBytes:
		return nil, "", fmt.Errorf("larger than the limit of %d MiB", maxFileBytes>>20)
	}

	fallback := unicode.UTF8
	switch {
	case len(text) < 2 || text[0] >= 0xFE: // a UTF-16 byte-order mark overrides the fallback
	case text[0] == 0:
		fallback = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	case text[1] == 0:
		fallback = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case !utf8.Valid(text):
		fallback, warning = charmap.Windows1252, "the file is not UTF-8, and is read as Windows-1252"
	}
	if text, _, err = transform.Bytes(unicode.BOMOverride(fallback.NewDecoder()), text); err != nil || bytes.IndexByte(text, 0) >= 0 {
		return nil, "", errors.New("not a text file")
	}
	return []byte(lineEnds.Replace(string(text))), warning, nil
}

var (
	lineEnds = strings.NewReplacer("\r\n", "\n", "\r", "\n", "\x1a", "")
	tomlLine = regexp.MustCompile(`(?m)^\s*(\[+[\w.-]+\]+\s*$|[\w.-]+\s*=)`)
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
