package npm

import (
	"crypto/sha1" //nolint:gosec // npm's shasum is SHA-1.
	"crypto/sha512"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/postern-dev/postern/internal/broker/protocol/internal/jsonstream"
	"github.com/postern-dev/postern/internal/broker/protocol/internal/packages"
	"github.com/postern-dev/postern/internal/denial"
)

const (
	// maxValue bounds a manifest, a README or a provenance bundle.
	maxValue = 4 << 20
	// maxMessages bounds all deprecation messages together.
	maxMessages = 4 << 20
	maxWord     = 512
)

// submission is the document in a PUT of a package. With a tarball it publishes one version.
// Without, it is the whole packument, changed by npm deprecate or npm unpublish.
// https://github.com/npm/cli/blob/v10.9.0/workspaces/libnpmpublish/lib/publish.js#L87
type submission struct {
	name string
	// texts holds access, description and readme, where they were given.
	texts packages.Document
	tags  map[string]string
	// deprecations has a key for every version.
	deprecations map[string]string
	messageBytes int
	// manifest is that of the last version.
	manifest packages.Document

	tarball    *tarball
	provenance *provenance
}

type tarball struct {
	version           string
	file              *io.SectionReader
	shasum, integrity string
}

type provenance struct{ version, contentType, bundle string }

// readSubmission reads a whole document for the named package. It refuses one that names another.
func readSubmission(name string, body io.Reader, receive packages.Receiver) (*submission, error) {
	r := jsonstream.NewReader(body)
	defer r.Release()
	s := &submission{name: name, texts: packages.Document{}, tags: map[string]string{}, deprecations: map[string]string{}}
	err := r.Object(func(key string) error {
		if kind, err := r.Peek(); err != nil || kind == jsonstream.Null {
			return r.Skip()
		}
		switch key {
		case "_id", "name":
			stated, err := r.String(maxWord)
			if err != nil {
				return err
			}
			return s.agree("the document's "+key, stated)
		case "access", "description", "readme":
			text, err := r.String(maxValue)
			s.texts.SetText(key, text)
			return err
		case "dist-tags":
			return r.Object(func(tag string) (err error) {
				s.tags[tag], err = r.String(maxWord)
				return err
			})
		case "versions":
			return r.Object(func(version string) error { return s.readVersion(r, version) })
		case "_attachments":
			return r.Object(func(key string) error { return s.readAttachment(r, key, receive) })
		default:
			return r.Skip()
		}
	})
	if err != nil {
		return nil, err
	}
	return s, r.End()
}

func (s *submission) agree(place, stated string) error {
	if stated != s.name {
		return fmt.Errorf("the URL says %s, but %s says %s", s.name, place, denial.Quote(stated))
	}
	return nil
}

func (s *submission) readVersion(r *jsonstream.Reader, version string) error {
	text, err := r.Raw(maxValue)
	if err != nil {
		return err
	}
	if s.manifest, err = packages.ParseDocument(text, "name", "version", "_id", "dist"); err != nil {
		return fmt.Errorf("the manifest of %s: %w", denial.Quote(version), err)
	}
	s.deprecations[version] = s.manifest.Text("deprecated")
	if s.messageBytes += len(s.deprecations[version]); s.messageBytes > maxMessages {
		return denial.New(denial.TooLarge, "the deprecation messages are larger than %d MiB", maxMessages>>20)
	}
	return s.agree("the manifest of "+denial.Quote(version), s.manifest.Text("name"))
}

func (s *submission) readAttachment(r *jsonstream.Reader, key string, receive packages.Receiver) error {
	var contentType string
	var bundle *provenance
	err := r.Object(func(member string) (err error) {
		switch {
		case member == "content_type":
			contentType, err = r.String(maxWord)
		case member != "data":
			err = r.Skip()
		case strings.HasSuffix(key, ".sigstore") && s.provenance == nil:
			bundle = &provenance{}
			if bundle.version, err = versionIn(key, s.name, ".sigstore"); err == nil {
				bundle.bundle, err = r.String(maxValue)
			}
		case s.tarball == nil:
			err = s.readTarball(key, r.Base64(), receive)
		default:
			err = fmt.Errorf("the document has an extra attachment, %s", denial.Quote(key))
		}
		return err
	})
	if bundle != nil {
		bundle.contentType, s.provenance = contentType, bundle
	}
	return err
}

func (s *submission) readTarball(key string, data io.Reader, receive packages.Receiver) error {
	version, err := versionIn(key, s.name, ".tgz")
	if err != nil {
		return err
	}
	short, long := sha1.New(), sha512.New() //nolint:gosec // npm's shasum is SHA-1.
	file, err := receive(packages.Artifact{Name: s.name, Version: version, File: key}, io.TeeReader(data, io.MultiWriter(short, long)))
	s.tarball = &tarball{
		version:   version,
		file:      file,
		shasum:    hex.EncodeToString(short.Sum(nil)),
		integrity: "sha512-" + base64.StdEncoding.EncodeToString(long.Sum(nil)),
	}
	return err
}

// versionIn reads a file name, NAME-VERSION and an extension. The name may lack its scope.
func versionIn(filename, name, extension string) (string, error) {
	rest, ok := strings.CutPrefix(filename, name+"-")
	if !ok {
		rest, ok = strings.CutPrefix(filename, unscoped(name)+"-")
	}
	version, hasExtension := strings.CutSuffix(rest, extension)
	if !ok || !hasExtension {
		return "", fmt.Errorf("the file %s is not named %s-VERSION%s", denial.Quote(filename), name, extension)
	}
	if strings.Contains(version, "+") {
		return "", errors.New("a version in a registry has no build metadata")
	}
	return version, packages.CheckSemVer(version)
}

func unscoped(name string) string { return name[strings.IndexByte(name, '/')+1:] }
