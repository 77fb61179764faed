package cargo

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/postern-dev/postern/internal/broker/protocol/internal/archive"
	"github.com/postern-dev/postern/internal/broker/protocol/internal/packages"
	"github.com/postern-dev/postern/internal/denial"
)

// maxMetadata bounds a publish request's JSON, which holds the README.
const maxMetadata = 4 << 20

// crate is a publish request: JSON and a .crate file, each after its length.
// https://doc.rust-lang.org/cargo/reference/registry-web-api.html#publish
type crate struct {
	name, version string
	metadata      packages.Document
	file          *io.SectionReader
}

// readCrate reads a publish request. It does not look inside the archive.
func readCrate(body io.Reader, receive packages.Receiver) (*crate, error) {
	var length uint32
	if err := binary.Read(body, binary.LittleEndian, &length); err != nil {
		return nil, err
	}
	if length > maxMetadata {
		return nil, denial.New(denial.TooLarge, "the crate's metadata is larger than %d MiB", maxMetadata>>20)
	}
	text, err := io.ReadAll(io.LimitReader(body, int64(length)))
	if err != nil {
		return nil, err
	}
	if err := binary.Read(body, binary.LittleEndian, &length); err != nil {
		return nil, err
	}
	metadata, err := packages.ParseDocument(text, "name", "vers")
	if err != nil {
		return nil, fmt.Errorf("the crate's metadata: %w", err)
	}
	c := &crate{name: metadata.Text("name"), version: metadata.Text("vers"), metadata: metadata}
	if err := checkRelease(c.name, c.version); err != nil {
		return nil, err
	}
	artifact := packages.Artifact{Name: c.name, Version: c.version, File: c.name + "-" + c.version + ".crate"}
	// Read one byte more than the stated length, to notice a request that goes on after the file.
	if c.file, err = receive(artifact, io.LimitReader(body, int64(length)+1)); err != nil {
		return nil, err
	}
	if c.file.Size() != int64(length) {
		return nil, fmt.Errorf("the .crate file is not the %d bytes that the request says", length)
	}
	return c, nil
}

// checkContents returns an error unless the archive holds the crate that the request names. It compares names
// exactly, as cargo unpacks only what lies under NAME-VERSION as the index spells it.
// https://github.com/rust-lang/cargo/blob/af373f761aa4/src/sources/registry/mod.rs#L990
func (c *crate) checkContents() error {
	found := false
	err := archive.WalkTarGz(c.file, func(entry archive.Entry) error {
		if entry.Path[0] != c.name+"-"+c.version {
			return fmt.Errorf("%s lies outside the crate's folder", entry.Name())
		}
		if len(entry.Path) != 2 || !strings.EqualFold(entry.Path[1], "Cargo.toml") {
			return nil
		}
		found = true
		text, err := entry.Read()
		if err != nil {
			return err
		}
		return c.checkManifest(text)
	})
	if err == nil && !found {
		err = errors.New("it holds no Cargo.toml")
	}
	if err != nil {
		return fmt.Errorf("the .crate file of %s %s: %w", c.name, c.version, err)
	}
	return nil
}

// rebuild writes the request afresh.
func (c *crate) rebuild() packages.Body {
	c.metadata.SetText("name", c.name)
	c.metadata.SetText("vers", c.version)
	text := c.metadata.JSON()
	head := binary.LittleEndian.AppendUint32(nil, uint32(len(text)))                      //nolint:gosec // Bounded by maxMetadata.
	head = binary.LittleEndian.AppendUint32(append(head, text...), uint32(c.file.Size())) //nolint:gosec // Was a uint32.
	return packages.Enclose("application/octet-stream", head, c.file, nil)
}
