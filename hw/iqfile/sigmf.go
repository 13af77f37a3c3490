package iqfile

import (
	"archive/tar"
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"path"
	"path/filepath"
	"strings"
)

// A SigMF recording is a JSON file of metadata and a file of bare samples with the same base name.
// An archive is a tar file that holds both.
const (
	metaEnding    = ".sigmf-meta"
	dataEnding    = ".sigmf-data"
	archiveEnding = ".sigmf"

	tarHeaderSize = 512
)

var errCutArchive = errors.New("the archive is cut short")

// findPair returns the metadata that describes name, or "" if none does. dataPath is name if that
// is the file of samples.
func findPair(name string) (metaPath, dataPath string) {
	switch info, err := os.Stat(name); {
	case err != nil || info.IsDir():
		return beside(strings.TrimSuffix(name, "."), metaEnding), ""
	case hasEnding(name, metaEnding):
		return name, ""
	case hasEnding(name, dataEnding):
		return beside(trimEnding(name), metaEnding), name
	}
	// A file of another kind belongs to the metadata beside it only if core:dataset says so.
	for _, base := range []string{trimEnding(name), name} {
		metaPath = beside(base, metaEnding)
		if meta, err := loadMetadata(metaPath); err == nil && meta.Global.Dataset == filepath.Base(name) {
			return metaPath, name
		}
	}
	return "", ""
}

// beside returns the file that is base with ending in lower or upper case, or "" if there is none.
func beside(base, ending string) string {
	for _, name := range []string{base + ending, base + strings.ToUpper(ending)} {
		if _, err := os.Stat(name); err == nil {
			return name
		}
	}
	return ""
}

func loadMetadata(name string) (*metadata, error) {
	file, err := os.Open(name)
	if err == nil {
		defer file.Close() //nolint:errcheck // it is only read
		return readMetadata(file)
	}
	return nil, inFile(name, err)
}

// inFile names the other file of a pair in an error.
func inFile(name string, err error) error {
	return fmt.Errorf("%s: %w", printable(filepath.Base(name)), withoutPath(err))
}

func (r *Reader) openPair(metaPath, dataPath string, stated format) error {
	meta, err := loadMetadata(metaPath)
	if err != nil {
		return err
	}
	if dataPath == "" {
		if dataPath, err = meta.dataset(metaPath); err != nil {
			return err
		}
		dataPath = cmp.Or(beside(trimEnding(dataPath), filepath.Ext(dataPath)), dataPath)
	}
	if err := r.openFile(dataPath); err != nil {
		return inFile(dataPath, err)
	}
	return r.applyMetadata(meta, stated.datatype)
}

// dataset returns the path of the samples that the metadata at metaPath describes.
func (m *metadata) dataset(metaPath string) (string, error) {
	switch name := m.Global.Dataset; {
	case m.Global.MetadataOnly:
		return "", errors.New("core:metadata_only says that this recording comes without samples")
	case name == "":
		return trimEnding(metaPath) + dataEnding, nil
	case strings.ContainsAny(name, `/\`):
		return "", fmt.Errorf("core:dataset must name a file beside the metadata, got %.80q", name)
	default:
		return filepath.Join(filepath.Dir(metaPath), name), nil
	}
}

// applyMetadata sets r up for the dataset, at whose start r.in stands.
func (r *Reader) applyMetadata(meta *metadata, stated datatype) error {
	global := meta.Global
	if global.Channels > 1 {
		return fmt.Errorf("core:num_channels is %g, and only one channel can be read; save one on its own", float64(global.Channels))
	}
	own, _ := parseDatatype(global.Datatype)
	if r.datatype = cmp.Or(stated, own); r.datatype == (datatype{}) {
		return fmt.Errorf("core:datatype %.40q is no SigMF datatype; give the right one with --format", global.Datatype)
	}
	trailing, err := global.TrailingBytes.count("core:trailing_bytes")
	if err != nil {
		return err
	}
	if r.in.total > 0 {
		r.left = r.in.total - trailing
	}
	r.info.SampleRate = cmp.Or(float64(global.SampleRate), r.info.SampleRate)
	if r.captures, err = meta.captures(); len(r.captures) == 1 {
		r.captures[0].hz = cmp.Or(r.captures[0].hz, r.info.FrequencyHz)
	}
	return err
}

func isTar(head []byte) bool {
	const magicAt = 257
	return len(head) == tarHeaderSize && string(head[magicAt:magicAt+5]) == "ustar"
}

// openArchive finds the metadata and then the samples. With a seeker it goes through the archive
// once for each, so their order does not matter.
func (r *Reader) openArchive(seeker io.ReadSeeker, stated datatype) error {
	archive := tar.NewReader(r.in)
	var err error
	if seeker != nil {
		if archive, err = rewind(seeker); err != nil {
			return err
		}
	}
	meta, metaPath, err := findMetadata(archive, seeker != nil)
	if err != nil {
		return err
	}
	dataPath, err := meta.dataset(metaPath)
	if err != nil {
		return err
	}
	if seeker != nil {
		if archive, err = rewind(seeker); err != nil {
			return err
		}
	}
	for {
		member, err := nextMember(archive)
		if errors.Is(err, io.EOF) {
			return fmt.Errorf("the archive lacks %s", printable(dataPath))
		}
		if err != nil {
			return err
		}
		if strings.EqualFold(member.Name, filepath.ToSlash(dataPath)) {
			r.in = newInput(archive, member.Size)
			return r.applyMetadata(meta, stated)
		}
	}
}

func rewind(seeker io.ReadSeeker) (*tar.Reader, error) {
	_, err := seeker.Seek(0, io.SeekStart)
	return tar.NewReader(seeker), err
}

// findMetadata returns an archive's metadata and its name. In a stream it stops right after it.
func findMetadata(archive *tar.Reader, seekable bool) (meta *metadata, name string, err error) {
	for meta == nil || seekable {
		member, err := nextMember(archive)
		switch {
		case meta != nil && (errors.Is(err, io.EOF) || errors.Is(err, errCutArchive)):
			return meta, name, nil // whatever samples there are can be read
		case errors.Is(err, io.EOF):
			return nil, "", fmt.Errorf("the archive holds no %s file", metaEnding)
		case err != nil:
			return nil, "", err
		case hasEnding(member.Name, dataEnding) && !seekable:
			return nil, "", errors.New("the archive has its samples before its metadata, so it cannot be piped; name the file instead")
		case hasEnding(member.Name, metaEnding) && meta != nil:
			return nil, "", errors.New("the archive holds several recordings; unpack it with tar and name one")
		case hasEnding(member.Name, metaEnding):
			name = member.Name
			if meta, err = readMetadata(archive); err != nil {
				return nil, "", err
			}
		}
	}
	return meta, name, nil
}

// nextMember moves to the next file, passing over folders and the ._ companions that macOS adds.
func nextMember(archive *tar.Reader) (*tar.Header, error) {
	for {
		member, err := archive.Next()
		if errors.Is(err, io.ErrUnexpectedEOF) {
			return nil, errCutArchive
		}
		if err != nil {
			return nil, err
		}
		member.Name = path.Clean(member.Name)
		if member.Typeflag != tar.TypeDir && !strings.HasPrefix(path.Base(member.Name), "._") {
			return member, nil
		}
	}
}
