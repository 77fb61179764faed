package manifest

import (
	"fmt"
	"slices"
	"strings"

	"k8s.io/apimachinery/pkg/util/validation/field"

	"github.com/postern-dev/postern/api/v1alpha1"
	"github.com/postern-dev/postern/internal/policy"
	"github.com/postern-dev/postern/internal/source/textfile"
	"github.com/postern-dev/postern/internal/spelling"
)

const (
	secretKind    = "Secret"
	namespaceKind = "Namespace"
)

var ownKinds = []string{v1alpha1.OIDCProviderKind, v1alpha1.UpstreamKind, v1alpha1.TrustedPublisherKind, v1alpha1.ContentGuardKind}

// fileParser picks Postern's objects out of one file.
type fileParser struct {
	// team is the namespace that the file is held to, if any.
	team string
	// home is Postern's namespace, where its Secrets are.
	home      string
	documents []*document
}

// parse returns the file's documents. An error means that nothing in the file can be relied on.
func (p fileParser) parse(name string, text []byte) ([]*document, error) {
	roots, err := textfile.ParseWithDuplicates(name, text)
	if err != nil {
		return nil, err
	}
	for _, root := range roots {
		if err := p.add(root); err != nil {
			return nil, err
		}
	}
	return p.documents, nil
}

func (p *fileParser) add(root *textfile.Node) error {
	items, kind := root.Items, root.Get("kind").Scalar()
	list := kind == "List" || strings.HasSuffix(kind, "List") && root.Get("items") != nil
	seen := map[string]bool{}
	for _, entry := range root.Fields {
		key := entry.Key.Text
		if seen[key] && (key == "apiVersion" || key == "kind" || list) {
			return entry.Key.Errorf("duplicate key %q; put a line with --- between two objects", key)
		}
		seen[key] = true
	}
	if list {
		if items := root.Get("items"); items == nil || items.Kind != textfile.List && items.Kind != textfile.Null {
			return root.Errorf("a List needs items, as a list")
		}
		items = root.Get("items").Items
	} else if root.Kind == textfile.Map {
		p.addObject(root)
	}
	for _, item := range items {
		if err := p.add(item); err != nil {
			return err
		}
	}
	return nil
}

func (p *fileParser) addObject(root *textfile.Node) {
	metadata := root.Get("metadata")
	d := &document{root: root, ref: policy.Ref{Kind: root.Get("kind").Scalar(), Name: metadata.Get("name").Scalar()}}
	written := metadata.Get("namespace").Scalar()
	version := root.Get("apiVersion").Scalar()
	group, _, hasGroup := strings.Cut(version, "/")
	_, ownGroup := spelling.Nearest(group, []string{v1alpha1.GroupVersion.Group})
	ownGroup = ownGroup || strings.HasPrefix(group, "postern")

	switch kind := d.ref.Kind; {
	case kind == v1alpha1.TrustedPublisherKind && (ownGroup || !hasGroup):
		p.admitPublisher(d, written)
	case slices.Contains(ownKinds, kind) && (ownGroup || !hasGroup), kind == namespaceKind && !hasGroup:
		p.admitPlatform(d)
	case kind == secretKind && !hasGroup:
		if d.ref.Namespace = written; written == "" {
			d.ref.Namespace = p.home
		}
		if d.ref.Namespace == p.home || p.team != "" {
			p.admitPlatform(d)
		}
	case ownGroup, kind == "" && metadata != nil && root.Get("spec") != nil:
		fix := "the kinds are " + strings.Join(ownKinds, ", ")
		if nearest, ok := spelling.Nearest(kind, ownKinds); ok {
			fix = fmt.Sprintf("did you mean %q?", nearest)
		}
		d.errorAt(nil, field.NewPath("kind"), ReasonUnknownKind, fmt.Sprintf("unknown kind %q", kind), fix)
	case p.team != "" && kind != "" && group != "kustomize.config.k8s.io":
		d.warnAt(nil, field.NewPath("kind"), ReasonIgnored,
			"Postern ignores this kind, but a tool that applies the team's folder to a cluster would not", "move it out of the folder")
	default:
		return
	}
	p.documents = append(p.documents, d)
}

func (p *fileParser) admitPlatform(d *document) {
	if p.team != "" {
		d.errorAt(nil, field.NewPath("kind"), ReasonNotAdmitted,
			fmt.Sprintf("the files of namespace %q may hold only TrustedPublishers, so this is left out", p.team),
			"ask the platform team to add it to their files")
		return
	}
	d.decode()
}

func (p *fileParser) admitPublisher(d *document, written string) {
	path := field.NewPath("metadata", "namespace")
	if d.ref.Namespace = written; written == "" {
		d.ref.Namespace = p.team
	}
	switch {
	case d.ref.Namespace == "":
		d.errorAt(nil, path, ReasonNoNamespace, "a TrustedPublisher needs a namespace", "add it, or read the file with -f NAMESPACE=PATH")
	case p.team != "" && d.ref.Namespace != p.team:
		d.errorAt(nil, path, ReasonNotAdmitted,
			fmt.Sprintf("this file is held to namespace %q, so the rule is left out", p.team), "write namespace: "+p.team)
	default:
		d.decode()
	}
}
