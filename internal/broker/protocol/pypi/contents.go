package pypi

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/postern-dev/postern/internal/broker/protocol/internal/archive"
)

// checkContents returns an error unless the archive names the same release as its file name.
//
// An index that looks inside with pkginfo, as Pulp does, does not go by the real metadata file's path. It tries
// each file with METADATA (in a wheel) or PKG-INFO (in an sdist) anywhere in its path, the shallowest first,
// and believes the first that holds "Metadata-Version". So in widget-1.0-py3-none-any.whl:
//
//	widget-1.0.dist-info/METADATA                  the real one, which must agree
//	a/METADATA.txt                                 could be tried first, so it must agree too
//	widget/_vendor/six-1.16.0.dist-info/METADATA   deeper, and may name another project
//
// A deeper file is harmless only if the index is sure to stop at the real one.
// https://github.com/jwilk-mirrors/python-pkginfo/blob/019b6a3f902a/pkginfo/wheel.py#L45-L49
func (d distribution) checkContents(file *io.SectionReader) error {
	walk, marker := archive.WalkZip, "PKG-INFO"
	if d.isWheel {
		marker = "METADATA"
	} else if strings.HasSuffix(d.filename, ".tar.gz") {
		walk = archive.WalkTarGz
	}
	var folder string
	// prevails says that an index would stop at the real file, and deeper names a file that it could read
	// otherwise.
	var found, prevails bool
	var deeper string
	err := walk(file, func(entry archive.Entry) error {
		top, describes := entry.Path[0], true
		if d.isWheel {
			top, describes = strings.CutSuffix(top, ".dist-info")
		}
		if describes && top != folder {
			if err := d.agreeFolder(top); err != nil {
				return err
			}
			folder = top
		}
		if entry.IsDir || !strings.Contains(strings.Join(entry.Path, "/"), marker) {
			return nil
		}
		if len(entry.Path) > 2 {
			deeper = entry.Name()
			return nil
		}
		content, err := entry.Read()
		if err != nil {
			return err
		}
		isReal := describes && len(entry.Path) == 2 && entry.Path[1] == marker
		isVersioned := bytes.Contains(content, []byte("Metadata-Version"))
		if !isReal && !isVersioned {
			return nil
		}
		if isReal {
			found, prevails = true, isVersioned && entry.Depth == 2 && (prevails || !found)
		}
		return d.checkMetadata(entry.Name(), content)
	})
	switch {
	case err != nil:
	case !found:
		err = errors.New("it holds no " + marker + " for " + d.project)
	case deeper != "" && !prevails:
		err = fmt.Errorf("its %s has no Metadata-Version or no plain path, so an index could read %s in its place", marker, deeper)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", d.filename, err)
	}
	return nil
}

// checkMetadata reads the header of a core metadata file as Python's email parser would.
// https://packaging.python.org/en/latest/specifications/core-metadata/
func (r release) checkMetadata(place string, content []byte) error {
	fields := map[string][]string{}
	var last string
	text := strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(string(content))
	for line := range strings.SplitSeq(text, "\n") {
		if line == "" {
			break
		}
		if line[0] == ' ' || line[0] == '\t' {
			if values := fields[last]; len(values) > 0 {
				return fmt.Errorf("%s spreads its %s over several lines", place, last)
			}
			continue
		}
		key, value, isField := strings.Cut(line, ":")
		if !isField {
			break
		}
		if last = strings.ToLower(strings.TrimSpace(key)); last == "name" || last == "version" {
			fields[last] = append(fields[last], strings.TrimSpace(value))
		}
	}
	if len(fields["name"]) != 1 || len(fields["version"]) != 1 {
		return fmt.Errorf("%s must have one Name and one Version", place)
	}
	return r.agree(place, fields["name"][0], fields["version"][0])
}
