package main

import (
	"bytes"
	"io"
	"os"

	"github.com/rfidd/rfidd/hw/iqfile"
)

// headBytes is how much of standard input is kept, to be tried in other formats.
const headBytes = 2 << 20

// head keeps the first bytes that are written to it.
type head []byte

func (h *head) Write(p []byte) (int, error) {
	*h = append(*h, p[:min(len(p), headBytes-len(*h))]...)
	return len(p), nil
}

// reread returns the first samples of a recording as they are in another format, or none if it
// cannot be read again. For standard input they come from what was kept.
func reread(path string, kept head, o iqfile.Options, most int) []complex64 {
	var file *iqfile.Reader
	err := io.EOF
	if path == "-" {
		file, err = iqfile.NewReader(bytes.NewReader(kept), o)
	} else if info, absent := os.Stat(path); absent == nil && info.Mode().IsRegular() { // a named pipe would wait
		file, err = iqfile.Open(path, o)
	}
	if err != nil {
		return nil
	}
	defer file.Close() //nolint:errcheck // it is only read
	iq := make([]complex64, 0, most)
	for len(iq) < most {
		block, err := file.Read(iq[len(iq):most])
		if iq = iq[:len(iq)+block.Len]; err != nil {
			break
		}
	}
	return iq
}
