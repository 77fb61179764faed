package archive

import (
	"archive/tar"
	"archive/zip"
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/postern-dev/postern/internal/testkit/archivetest"
)

type walkFunc func(*io.SectionReader, func(Entry) error) error

func readAll(walk walkFunc, data []byte) (string, error) {
	var seen []string
	err := walk(archivetest.Section(data), func(e Entry) error {
		content, err := e.Read()
		seen = append(seen, fmt.Sprintf("%s=%.10s", strings.Join(e.Path, "|"), content))
		return err
	})
	return strings.Join(seen, " "), err
}

func tarOf(headers ...*tar.Header) []byte {
	var out bytes.Buffer
	w := tar.NewWriter(&out)
	for _, header := range headers {
		_ = w.WriteHeader(header)
	}
	_ = w.Close()
	return archivetest.Gzip(out.Bytes())
}

// asZip64 moves a small zip file's directory bounds into zip64 end records.
func asZip64(data []byte, count uint64) []byte {
	le := binary.LittleEndian
	at := len(data) - endRecordSize
	end64 := make([]byte, end64RecordSize+locatorSize)
	copy(end64, "PK\x06\x06\x2c")
	le.PutUint64(end64[24:], count)
	le.PutUint64(end64[32:], count)
	le.PutUint64(end64[40:], uint64(le.Uint32(data[at+12:])))
	le.PutUint64(end64[48:], uint64(le.Uint32(data[at+16:])))
	copy(end64[56:], "PK\x06\x07")
	le.PutUint64(end64[64:], uint64(at))
	end64[72] = 1
	return slices.Concat(data[:at], end64, data[at:at+8], bytes.Repeat([]byte{0xff}, 12), []byte{0, 0})
}

func withUnicodePath(name, path string) []byte {
	extra := []byte{0xfe, 0xca, 1, 0, 0, 0x75, 0x70, byte(5 + len(path)), 0, 1}
	extra = append(binary.LittleEndian.AppendUint32(extra, crc32.ChecksumIEEE([]byte(name))), path...)
	var out bytes.Buffer
	w := zip.NewWriter(&out)
	_, _ = w.CreateHeader(&zip.FileHeader{Name: name, Extra: extra})
	_ = w.Close()
	return out.Bytes()
}

func TestWalk(t *testing.T) {
	small := func(file *io.SectionReader, visit func(Entry) error) error { return walkTarGz(file, 1<<20, visit) }
	plainTar, plainZip := archivetest.Tar("a", "1"), archivetest.Zip("a", "1")
	full := strings.Repeat("x", MaxFile)
	var commented bytes.Buffer
	w := zip.NewWriter(&commented)
	_, _ = w.Create("a")
	_ = w.SetComment("built by a job")
	_ = w.Close()
	unsigned := bytes.Replace(asZip64(plainZip, 1), []byte("PK\x06\x06"), []byte("none"), 1)
	copy(unsigned[len(unsigned)-endRecordSize:], plainZip[len(plainZip)-endRecordSize:])
	hugeDirectory := slices.Clone(plainZip)
	binary.LittleEndian.PutUint32(hugeDirectory[len(plainZip)-10:], maxDirectory+1)

	for name, tc := range map[string]struct {
		walk          walkFunc
		data          []byte
		want, wantErr string
	}{
		"tar":              {walk: WalkTarGz, data: archivetest.TarGz("./a//b", "1", "a/c", "2"), want: "a|b=1 a|c=2"},
		"tar with padding": {walk: WalkTarGz, data: archivetest.Gzip(append(plainTar, make([]byte, 9000)...)), want: "a=1"},
		"git's global header": {walk: WalkTarGz, want: "a=", data: tarOf(
			&tar.Header{Typeflag: tar.TypeXGlobalHeader, PAXRecords: map[string]string{"comment": "abc"}}, &tar.Header{Name: "a"})},
		"renaming global header": {walk: WalkTarGz, wantErr: "global header", data: tarOf(
			&tar.Header{Typeflag: tar.TypeXGlobalHeader, PAXRecords: map[string]string{"path": "b"}}, &tar.Header{Name: "a"})},
		"link":               {walk: WalkTarGz, data: tarOf(&tar.Header{Name: "a", Typeflag: tar.TypeSymlink, Linkname: "b"}), wantErr: "not a regular file"},
		"second tar":         {walk: WalkTarGz, data: append(archivetest.Gzip(plainTar), archivetest.TarGz("b", "2")...), wantErr: "after the end"},
		"cut short":          {walk: WalkTarGz, data: archivetest.Gzip(plainTar)[:40], wantErr: "not a whole"},
		"no gzip":            {walk: WalkTarGz, data: plainTar, wantErr: "not a gzip"},
		"parent":             {walk: WalkTarGz, data: archivetest.TarGz("a/../b", ""), wantErr: "leaves its folder"},
		"absolute":           {walk: WalkTarGz, data: archivetest.TarGz("/a", ""), wantErr: "no relative path"},
		"expands too far":    {walk: small, data: archivetest.TarGz("a", full[:1<<20]), wantErr: "more than 1 MiB"},
		"zip":                {walk: WalkZip, data: archivetest.Zip("a/b", "1", "c", "2"), want: "a|b=1 c=2"},
		"zip with a comment": {walk: WalkZip, data: commented.Bytes(), want: "a="},
		"zip64":              {walk: WalkZip, data: asZip64(plainZip, 1), want: "a=1"},
		"unsigned zip64":     {walk: WalkZip, data: unsigned, wantErr: "not a zip"},
		"backslash in a zip": {walk: WalkZip, data: archivetest.Zip(`a\b`, ""), wantErr: "backslash"},
		"backslash in a tar": {walk: WalkTarGz, data: archivetest.TarGz(`a\b`, ""), wantErr: "backslash"},
		"same Unicode path":  {walk: WalkZip, data: withUnicodePath("a", "a"), want: "a="},
		"other Unicode path": {walk: WalkZip, data: withUnicodePath("a", "b"), wantErr: "second name"},
		"false count":        {walk: WalkZip, data: asZip64(plainZip, 1<<16+1), wantErr: "not a zip"},
		"two zips":           {walk: WalkZip, data: slices.Concat(archivetest.Zip("b", "22"), plainZip), wantErr: "before or after"},
		"trailing data":      {walk: WalkZip, data: append(slices.Clone(plainZip), 'x'), wantErr: "before or after"},
		"empty":              {walk: WalkZip, wantErr: "not a zip"},
		"huge directory":     {walk: WalkZip, data: hugeDirectory, wantErr: "list of members"},
		"NUL in a name":      {walk: WalkZip, data: archivetest.Zip("a\x00b", ""), wantErr: "no relative path"},
		"large file":         {walk: WalkZip, data: archivetest.Zip("a", full+"x"), wantErr: "larger than 4 MiB"},
		"many large files":   {walk: WalkZip, data: archivetest.Zip(slices.Repeat([]string{"a", full}, 9)...), wantErr: "too much metadata"},
	} {
		t.Run(name, func(t *testing.T) {
			got, err := readAll(tc.walk, tc.data)
			if tc.wantErr != "" {
				if err == nil || !strings.Contains(err.Error(), tc.wantErr) {
					t.Fatalf("got %q, %v; want an error with %q", got, err, tc.wantErr)
				}
			} else if err != nil || got != tc.want {
				t.Fatalf("got %q, %v; want %q", got, err, tc.want)
			}
		})
	}
}

func FuzzWalk(f *testing.F) {
	f.Add(archivetest.Tar("a/b", "1"))
	f.Add(archivetest.Zip("a/b", "1"))
	f.Add(asZip64(archivetest.Zip("a", "1"), 1))
	f.Fuzz(func(t *testing.T, data []byte) {
		visit := func(e Entry) error {
			if len(e.Path) == 0 || slices.ContainsFunc(e.Path, func(part string) bool {
				return part == "" || part == "." || part == ".." || strings.ContainsAny(part, "/\\\x00")
			}) {
				t.Fatalf("visited %q", e.Path)
			}
			_, err := e.Read()
			return err
		}
		_ = WalkZip(archivetest.Section(data), visit)
		_ = walkTar(bytes.NewReader(data), newWalker(visit))
	})
}
