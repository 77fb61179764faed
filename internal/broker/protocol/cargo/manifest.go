package cargo

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"github.com/pelletier/go-toml/v2/unstable"

	"github.com/postern-dev/postern/internal/denial"
)

// maxManifest is small, as parsed TOML takes many times the memory of its text.
const maxManifest = 1 << 20

// checkManifest returns an error unless a Cargo.toml states the crate's name and version, and no others.
// It walks the syntax, because decoding takes time that is quadratic in the number of keys.
func (c *crate) checkManifest(text []byte) error {
	if len(text) > maxManifest {
		return fmt.Errorf("its Cargo.toml is larger than %d MiB", maxManifest>>20)
	}
	m := manifestCheck{wanted: map[string]string{"name": c.name, "version": c.version}, stated: map[string]bool{}}
	var parser unstable.Parser
	var table []string
	for parser.Reset(bytes.TrimPrefix(text, []byte("\xef\xbb\xbf"))); parser.NextExpression(); {
		if expression := parser.Expression(); expression.Kind != unstable.KeyValue {
			table = keyOf(nil, expression)
		} else if err := m.visit(table, expression); err != nil {
			return err
		}
	}
	switch {
	case parser.Error() != nil:
		return errors.New("its Cargo.toml is not valid TOML")
	case len(m.stated) != len(m.wanted):
		return errors.New("its Cargo.toml lacks the package's name or version")
	}
	return nil
}

type manifestCheck struct {
	wanted map[string]string
	stated map[string]bool
}

func (m manifestCheck) visit(table []string, pair *unstable.Node) error {
	key, value := keyOf(table, pair), pair.Value()
	// Older cargo reads [project] as [package].
	// https://github.com/rust-lang/cargo/blob/af373f761aa4/crates/cargo-util-schemas/src/manifest/mod.rs#L42
	if key[0] != "package" && key[0] != "project" {
		return nil
	}
	if len(key) == 1 && value.Kind == unstable.InlineTable {
		for members := value.Children(); members.Next(); {
			if member := members.Node(); member.Kind == unstable.KeyValue {
				if err := m.visit(key, member); err != nil {
					return err
				}
			}
		}
	}
	if len(key) == 1 || m.wanted[key[1]] == "" {
		return nil
	}
	if len(key) > 2 || value.Kind != unstable.String || string(value.Data) != m.wanted[key[1]] {
		return fmt.Errorf("its Cargo.toml says %s = %s", key[1], denial.Quote(string(value.Data)))
	}
	m.stated[key[1]] = true
	return nil
}

// keyOf returns a node's dotted key below a table. Only the first three parts matter.
func keyOf(table []string, node *unstable.Node) []string {
	key := slices.Clone(table)
	for parts := node.Key(); len(key) < 3 && parts.Next(); {
		key = append(key, string(parts.Node().Data))
	}
	return key
}
