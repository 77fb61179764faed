// Package archivetest makes small archives for tests.
package archivetest

import (
	"archive/tar"
	"archive/zip"
	"bytes"
	"compress/gzip"
	"io"
	"slices"
)

// Tar returns a tar file. Its arguments alternate between a member's name and its content.
func Tar(members ...string) []byte {
	var out bytes.Buffer
	w := tar.NewWriter(&out)
	for member := range slices.Chunk(members, 2) {
		must(w.WriteHeader(&tar.Header{Name: member[0], Size: int64(len(member[1])), Mode: 0o644}))
		write(w, []byte(member[1]))
	}
	must(w.Close())
	return out.Bytes()
}

// Gzip compresses data.
func Gzip(data []byte) []byte {
	var out bytes.Buffer
	w, err := gzip.NewWriterLevel(&out, gzip.BestSpeed)
	must(err)
	write(w, data)
	must(w.Close())
	return out.Bytes()
}

// TarGz is Tar, gzipped.
func TarGz(members ...string) []byte { return Gzip(Tar(members...)) }

// Zip returns a zip file. Its arguments are those of Tar.
func Zip(members ...string) []byte {
	var out bytes.Buffer
	w := zip.NewWriter(&out)
	for member := range slices.Chunk(members, 2) {
		file, err := w.Create(member[0])
		must(err)
		write(file, []byte(member[1]))
	}
	must(w.Close())
	return out.Bytes()
}

// Section presents data as a spooled file would be.
func Section(data []byte) *io.SectionReader {
	return io.NewSectionReader(bytes.NewReader(data), 0, int64(len(data)))
}

func write(w io.Writer, data []byte) {
	_, err := w.Write(data)
	must(err)
}

func must(err error) {
	if err != nil {
		panic(err)
	}
}
