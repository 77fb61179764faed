package maven

import (
	"encoding/xml"
	"fmt"
	"slices"
	"strings"

	"github.com/postern-dev/postern/internal/denial"
)

type shape struct{ isText, repeats bool }

// judged holds the elements that a descriptor is read from, by their path below the root.
var judged = map[string]shape{
	"/groupId":                     {isText: true},
	"/artifactId":                  {isText: true},
	"/version":                     {isText: true},
	"/parent":                      {},
	"/parent/groupId":              {isText: true},
	"/parent/artifactId":           {isText: true},
	"/parent/version":              {isText: true},
	"/versioning":                  {},
	"/versioning/versions":         {},
	"/versioning/versions/version": {isText: true, repeats: true},
	"/plugins":                     {},
	"/plugins/plugin":              {repeats: true},
	"/plugins/plugin/prefix":       {isText: true},
	"/plugins/plugin/artifactId":   {isText: true},
}

// ambiguity is well-formed XML that Go and Maven would read differently.
type ambiguity struct{ error }

// plainElements passes tokens on until a judged element is ambiguous. Go ignores a prefix, merges
// repeats and skips markup in text; Maven skips the first, and gives up on the file at the others.
type plainElements struct {
	source *xml.Decoder
	open   []openElement
	// unjudged is the depth inside an element that decides nothing.
	unjudged int
}

type openElement struct {
	path string
	seen []string
}

func (p *plainElements) Token() (xml.Token, error) {
	token, err := p.source.RawToken()
	switch element := token.(type) {
	case xml.StartElement:
		if err := p.enter(element.Name); err != nil {
			return nil, ambiguity{err}
		}
	case xml.EndElement:
		if p.unjudged > 0 {
			p.unjudged--
		} else if len(p.open) > 0 {
			p.open = p.open[:len(p.open)-1]
		}
	}
	return token, err
}

func (p *plainElements) enter(name xml.Name) error {
	if p.unjudged > 0 {
		p.unjudged++
		return nil
	}
	var path string
	if len(p.open) > 0 {
		parent := &p.open[len(p.open)-1]
		path = parent.path + "/" + name.Local
		switch own, isJudged := judged[path]; {
		case judged[parent.path].isText:
			return fmt.Errorf("its %s holds an element", parent.path[1:])
		case !isJudged:
			p.unjudged = 1
			return nil
		case slices.Contains(parent.seen, path):
			return fmt.Errorf("it has %s twice", path[1:])
		case !own.repeats:
			parent.seen = append(parent.seen, path)
		}
	}
	if name.Space != "" {
		return fmt.Errorf("the element %s has a prefix, so Maven would not read it", denial.Quote(name.Space+":"+name.Local))
	}
	p.open = append(p.open, openElement{path: path})
	return nil
}

// trim drops the white space that Maven drops, which is not all of Unicode's.
func trim(text string) string { return strings.Trim(text, " \t\r\n") }
