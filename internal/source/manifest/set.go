package manifest

import (
	"slices"

	"github.com/postern-dev/postern/internal/policy"
	"github.com/postern-dev/postern/internal/source/textfile"
)

// Set is the objects of some files at one moment.
type Set struct {
	// Objects is ready for policy.Compile, with Options.Files set.
	Objects policy.Objects
	// Problems lists what is wrong with the files, before anything is compiled.
	Problems []Problem

	roots map[policy.Ref]*textfile.Node
}

func newSet(documents []*document, problems []Problem) *Set {
	s := &Set{Objects: policy.NewObjects(), Problems: problems, roots: make(map[policy.Ref]*textfile.Node, len(documents))}
	// lastDuplicate holds, for an object that is defined more than once, its last definition.
	lastDuplicate := map[policy.Ref]*textfile.Node{}
	for _, d := range documents {
		switch {
		case d.object == nil:
		case s.roots[d.ref] == nil:
			s.roots[d.ref] = d.root
		default:
			lastDuplicate[d.ref] = d.root
		}
	}
	for _, d := range documents {
		own := d.problems
		if other := lastDuplicate[d.ref]; other != nil && d.object != nil {
			if d.root != s.roots[d.ref] {
				other = s.roots[d.ref]
			}
			own = append(slices.Clip(own), Problem{Position: d.root.Position, Finding: policy.Finding{
				Ref: d.ref, Severity: policy.Error, Reason: ReasonDuplicateObject,
				Message: "is also defined at " + other.String() + ", so neither counts", Fix: "remove or rename one",
			}})
		}
		s.Problems = append(s.Problems, own...)
		s.add(d, own)
	}
	sortProblems(s.Problems)
	return s
}

// add files a document's object. A faulty Secret or Namespace is left out. A faulty object of Postern's
// kinds is kept and marked as rejected, so that no other object can take over its issuer, hosts or names.
func (s *Set) add(d *document, problems []Problem) {
	if d.object == nil {
		return
	}
	if fault := slices.IndexFunc(problems, Problem.IsError); fault >= 0 {
		if !slices.Contains(ownKinds, d.ref.Kind) {
			return
		}
		s.Objects.Rejected[d.ref] = problems[fault].String()
	}
	s.Objects.Add(d.object)
}

// Locate returns the place of a field, such as spec.grants[0].names, or of the nearest one around
// it that was written. It is zero for an object that the files do not hold.
func (s *Set) Locate(ref policy.Ref, field string) textfile.Position {
	if root := s.roots[ref]; root != nil {
		return locate(root, field).Position
	}
	return textfile.Position{}
}

// Report returns the set's problems together with the compiler's findings on it, in the order of the files.
func (s *Set) Report(findings []policy.Finding) []Problem {
	problems := slices.Clone(s.Problems)
	for _, finding := range findings {
		// A rejected object was compiled from the fields that could be read, so its findings may be false.
		if _, rejected := s.Objects.Rejected[finding.Ref]; !rejected {
			problems = append(problems, Problem{Finding: finding, Position: s.Locate(finding.Ref, finding.Field)})
		}
	}
	sortProblems(problems)
	return problems
}
