package textfile

// maxDepth bounds nesting, and with it the recursion of whoever walks a tree.
const maxDepth = 100

// Load reads and parses a file that holds one document.
func Load(path string) (*Node, error) {
	text, err := Read(path)
	if err != nil {
		return nil, err
	}
	return ParseOne(path, text)
}

// ParseOne parses text that holds one document. Empty documents around it do not count.
func ParseOne(name string, text []byte) (*Node, error) {
	documents, err := Parse(name, text)
	switch {
	case err != nil:
		return nil, err
	case len(documents) == 0:
		return nil, Position{File: name}.Errorf("is empty")
	case len(documents) > 1:
		return nil, documents[1].Errorf("a second document starts here; the file must hold one")
	}
	return documents[0], nil
}

// Parse returns the documents, other than empty ones, of YAML or JSON text that came from Read.
// A duplicate key is an error. Every error is an *Error, and quotes no value.
func Parse(name string, text []byte) ([]*Node, error) {
	documents, err := ParseWithDuplicates(name, text)
	if err != nil {
		return nil, err
	}
	for _, document := range documents {
		if duplicates := document.Duplicates(); len(duplicates) > 0 {
			return nil, duplicates[0]
		}
	}
	return documents, nil
}

// ParseWithDuplicates is Parse for a caller that asks each document for its Duplicates,
// so that one bad document need not spoil the rest.
func ParseWithDuplicates(name string, text []byte) ([]*Node, error) {
	if documents, ok := parseJSON(name, text); ok {
		return documents, nil
	}
	return parseYAML(name, text)
}
