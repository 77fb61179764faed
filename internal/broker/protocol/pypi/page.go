package pypi

import (
	"errors"
	"io"
	"net/url"
	"path"
	"regexp"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"golang.org/x/net/html"

	"github.com/postern-dev/postern/internal/broker/protocol/internal/packages"
)

const (
	typeJSON = "application/vnd.pypi.simple.v1+json"
	typeHTML = "application/vnd.pypi.simple.v1+html"

	maxTag = 1 << 20
)

var listedFilename = regexp.MustCompile(`^\w[\w.!+-]*$`)

// file is an entry of a project's page, in the JSON form. What else an index says is dropped, as it may link
// past Postern.
// https://peps.python.org/pep-0691/#project-detail
type file struct {
	Filename       string            `json:"filename"`
	URL            string            `json:"url"`
	Hashes         map[string]string `json:"hashes"`
	RequiresPython string            `json:"requires-python,omitempty"`
	// CoreMetadata is a boolean or hashes, and Yanked a boolean or a reason.
	CoreMetadata jsontext.Value `json:"core-metadata,omitzero"`
	Yanked       jsontext.Value `json:"yanked,omitzero"`
	GPGSig       *bool          `json:"gpg-sig,omitzero"`
	Size         *int64         `json:"size,omitzero"`
	UploadTime   string         `json:"upload-time,omitempty"`
}

type project struct {
	Name string `json:"name"`
}

// page is an upstream's page of the simple index, in either form.
type page struct {
	body   io.Reader
	url    *url.URL
	isJSON bool
}

// projects visits the entries of the index's root.
func (p *page) projects(visit func(project) error) error {
	if p.isJSON {
		return jsonList(p.body, "projects", visit)
	}
	return p.anchors(func(target *url.URL, _ map[string]string) error {
		return visit(project{Name: path.Base(target.Path)})
	})
}

// files visits the entries of a project's page, each with its absolute address.
func (p *page) files(visit func(file, *url.URL) error) error {
	listed := func(f file, target *url.URL) error {
		if !listedFilename.MatchString(f.Filename) || (target.Scheme != "https" && target.Scheme != "http") {
			return nil
		}
		target.Fragment, target.RawFragment, target.User = "", "", nil
		return visit(f, target)
	}
	if !p.isJSON {
		return p.anchors(func(target *url.URL, attributes map[string]string) error {
			return listed(fileFromAnchor(target, attributes), target)
		})
	}
	return jsonList(p.body, "files", func(f file) error {
		target, err := p.url.Parse(f.URL)
		if err != nil {
			return errors.New("a file has a malformed url")
		}
		return listed(f, target)
	})
}

func jsonList[T any](body io.Reader, wanted string, visit func(T) error) error {
	decoder := jsontext.NewDecoder(body)
	return packages.Members(decoder, func(key string) error {
		if key != wanted {
			return decoder.SkipValue()
		}
		return packages.Elements(decoder, visit)
	})
}

func (p *page) anchors(visit func(target *url.URL, attributes map[string]string) error) error {
	base := p.url
	tokens := html.NewTokenizer(p.body)
	tokens.SetMaxBuf(maxTag)
	for kind := tokens.Next(); kind != html.ErrorToken; kind = tokens.Next() {
		if kind != html.StartTagToken && kind != html.SelfClosingTagToken {
			continue
		}
		tag := tokens.Token()
		attributes := map[string]string{}
		for _, attribute := range tag.Attr {
			attributes[attribute.Key] = attribute.Val
		}
		target, err := base.Parse(attributes["href"])
		switch {
		case err != nil || attributes["href"] == "":
		case tag.Data == "base":
			base = target
		case tag.Data == "a":
			if err := visit(target, attributes); err != nil {
				return err
			}
		}
	}
	if errors.Is(tokens.Err(), io.EOF) {
		return nil
	}
	return tokens.Err()
}

// fileFromAnchor reads an entry in the HTML form. The attribute for core metadata has an old and a new name.
// https://peps.python.org/pep-0503/#specification
// https://peps.python.org/pep-0714/#specification
func fileFromAnchor(target *url.URL, attributes map[string]string) file {
	f := file{
		Filename:       path.Base(target.Path),
		Hashes:         parseHash(target.Fragment),
		RequiresPython: attributes["data-requires-python"],
		UploadTime:     attributes["data-upload-time"],
	}
	for _, key := range []string{"data-dist-info-metadata", "data-core-metadata"} {
		if hashes := parseHash(attributes[key]); hashes != nil {
			f.CoreMetadata, _ = json.Marshal(hashes)
		} else if attributes[key] == "true" {
			f.CoreMetadata = jsontext.Value("true")
		}
	}
	if reason, ok := attributes["data-yanked"]; reason != "" {
		f.Yanked, _ = jsontext.AppendQuote(nil, reason)
	} else if ok {
		f.Yanked = jsontext.Value("true")
	}
	if signed, ok := attributes["data-gpg-sig"]; ok {
		f.GPGSig = new(signed == "true")
	}
	return f
}

func parseHash(text string) map[string]string {
	if algorithm, digest, ok := strings.Cut(text, "="); ok {
		return map[string]string{algorithm: digest}
	}
	return nil
}
